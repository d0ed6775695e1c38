// OpenMP loops that carry exceptions out and can be interrupted.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>

#include "sensorsel/core/contention.hpp"
#include "sensorsel/core/types.hpp"

#ifdef _OPENMP
#include <omp.h>
#endif
#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace sensorsel {

// If set, the calling thread runs this between tasks; it stops a kernel by throwing.
inline thread_local void (*interrupt_hook)() = nullptr;

inline void check_interrupt() {
  if (interrupt_hook) interrupt_hook();
}

inline thread_local Contention contention;

inline Index max_threads() {
#ifdef _OPENMP
  return omp_get_max_threads();
#else
  return 1;
#endif
}

// While one exists, this thread's results that would be subnormal become zero. Kernels that decay
// with distance are full of them, and on x86 each costs as much as a hundred operations.
class FlushSubnormals {
#ifdef __SSE2__
 public:
  FlushSubnormals() { _mm_setcsr(before_ | 0x8040); }
  ~FlushSubnormals() { _mm_setcsr(before_); }

 private:
  unsigned before_ = _mm_getcsr();
#endif
};

// Calls body() on every thread; or on this one alone, while the others would only hold it up.
template <class Body> void on_threads(const Body& body) {
#ifdef _OPENMP
  if (const double start = Contention::now(); !omp_in_parallel() && contention.threads_pay(start)) {
    double worked = 0;
#pragma omp parallel reduction(+ : worked)
    {
      const double before = Contention::thread_time();
      body();
      worked = Contention::thread_time() - before;
    }
    return contention.record(start, Contention::now(), worked);
  }
#endif
  body();
}

// Calls task(i, scratch) for i in [0, count), with one Scratch per thread. `work` is a rough count
// of the elements that the whole loop touches: short loops do not pay for waking threads.
template <class Scratch, class Task> void parallel_for_with(Index count, double work, Task&& task) {
  constexpr double kWorkPerThread = 1 << 15;
  const auto worth = static_cast<Index>(std::min(work / kWorkPerThread, 1e6));
  std::atomic<Index> next{0};
  std::atomic<bool> failed{false};
  std::exception_ptr failure;
  const auto drain = [&] {
    try {
      Scratch scratch{};
      for (Index i = next++; i < count && !failed; i = next++) {
        check_interrupt();
        [[maybe_unused]] const FlushSubnormals flush;
        task(i, scratch);
      }
    } catch (...) {
      if (!failed.exchange(true)) failure = std::current_exception();
    }
  };
  if (std::min({max_threads(), count, worth}) > 1) {
    on_threads(drain);
  } else {
    drain();
  }
  if (failure) std::rethrow_exception(failure);
}

template <class Task> void parallel_for(Index count, double work, Task&& task) {
  parallel_for_with<char>(count, work, [&](Index i, char&) { task(i); });
}

// Calls task(first, count, scratch) on consecutive ranges of [0, total). The ranges do not depend
// on the thread count, so neither does any rounding.
template <class Scratch, class Task>
void parallel_ranges_with(Index total, Index size, double work_per_item, Task&& task) {
  parallel_for_with<Scratch>(ceil_div(total, size), work_per_item * static_cast<double>(total),
                             [&](Index i, Scratch& scratch) {
                               task(i * size, std::min(size, total - i * size), scratch);
                             });
}

template <class Task>
void parallel_ranges(Index total, Index size, double work_per_item, Task&& task) {
  parallel_ranges_with<char>(total, size, work_per_item,
                             [&](Index first, Index count, char&) { task(first, count); });
}

}  // namespace sensorsel
