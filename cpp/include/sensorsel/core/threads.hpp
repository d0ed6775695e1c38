// A team of threads: OpenMP's if the compiler has it, else threads started for each loop.
#pragma once

#include <algorithm>
#include <atomic>
#include <cstdlib>

#include "sensorsel/core/contention.hpp"
#include "sensorsel/core/types.hpp"

#ifdef _OPENMP
#include <omp.h>
#else
#include <system_error>
#include <thread>
#endif

namespace sensorsel {

// For the whole process. SciPy's OpenBLAS has buffers for 64 callers beside its own threads.
inline std::atomic<int> thread_limit{64};

namespace detail {

#ifdef _OPENMP

inline constexpr double kWorkPerThread = 1 << 15;  // elements that pay for waking a thread

inline int wanted_threads() { return omp_get_max_threads(); }
inline void want_threads(int count) { omp_set_num_threads(count); }
inline bool in_team() { return omp_in_parallel(); }

template <class Body> void run_team(int size, const Body& body) {
#pragma omp parallel num_threads(size)
  body();
}

#else

inline constexpr double kWorkPerThread = 1 << 17;  // elements that pay for starting a thread

inline thread_local int chosen_threads = 0;
inline thread_local bool team_member = false;

inline int wanted_threads() {
  static const int by_default = [] {
    const char* setting = std::getenv("OMP_NUM_THREADS");
    const int count = setting ? std::atoi(setting) : 0;
    return count > 0 ? count : std::max<int>(1, std::thread::hardware_concurrency());
  }();
  return chosen_threads > 0 ? chosen_threads : by_default;
}
inline void want_threads(int count) { chosen_threads = count; }
inline bool in_team() { return team_member; }

template <class Body> void run_team(int size, const Body& body) {
  const auto member = [&] {
    team_member = true;
    body();
    team_member = false;
  };
  std::vector<std::thread> others;
  others.reserve(size);
  try {
    while (length(others) + 1 < size) others.emplace_back(member);
  } catch (const std::system_error&) {  // those that did start share the work
  }
  member();
  for (std::thread& thread : others) thread.join();
}

#endif

}  // namespace detail

inline Index max_threads() { return std::min(detail::wanted_threads(), thread_limit.load()); }

// For loops that the calling thread starts.
inline void set_threads(int count) { detail::want_threads(count); }

inline thread_local Contention contention;

// Calls body(), which must not throw, on `useful` threads or more; or on this one alone, while the
// others would only hold it up.
template <class Body> void on_threads(Index useful, const Body& body) {
  const Index most = max_threads();
  if (std::min(useful, most) < 2 || detail::in_team()) return body();
  const double start = Contention::now();
  if (!contention.threads_pay(start)) return body();
#ifdef _OPENMP
  useful = most;  // libgomp ends the threads that a smaller team leaves out
#endif
  std::atomic<long long> nanoseconds{0};
  detail::run_team(std::min(useful, most), [&] {
    const double before = Contention::thread_time();
    body();
    nanoseconds += static_cast<long long>(1e9 * (Contention::thread_time() - before));
  });
  contention.record(start, Contention::now(), 1e-9 * nanoseconds);
}

}  // namespace sensorsel
