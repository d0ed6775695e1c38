// Threaded loops that carry exceptions out and can be interrupted.
#pragma once

#include <algorithm>
#include <atomic>
#include <exception>

#include "sensorsel/core/threads.hpp"
#include "sensorsel/core/types.hpp"

#ifdef __SSE2__
#include <xmmintrin.h>
#endif

namespace sensorsel {

// If set, the calling thread runs this between tasks; it stops a kernel by throwing.
inline thread_local void (*interrupt_hook)() = nullptr;

inline void check_interrupt() {
  if (interrupt_hook) interrupt_hook();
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

namespace detail {

// Hands out the numbers [0, count) to a team. It is no template, so it is compiled only once.
class TaskQueue {
 public:
  explicit TaskQueue(Index count) : count_(count) {}

  // The next task, or -1 if there is none or one has failed.
  Index next() {
    const Index i = next_++;
    if (i >= count_ || failed_) return -1;
    check_interrupt();
    return i;
  }

  // Calls drain(*this, task) on each thread, and throws the first exception again.
  [[gnu::noinline]] void run(double work, void (*drain)(TaskQueue&, void*), void* task) {
    const auto worth = static_cast<Index>(std::min(work / kWorkPerThread, 1e6));
    std::exception_ptr failure;
    on_threads(std::min(count_, worth), [&] {
      try {
        drain(*this, task);
      } catch (...) {
        if (!failed_.exchange(true)) failure = std::current_exception();
      }
    });
    if (failure) std::rethrow_exception(failure);
  }

 private:
  const Index count_;
  std::atomic<Index> next_{0};
  std::atomic<bool> failed_{false};
};

}  // namespace detail

// Calls task(i, scratch) for i in [0, count), with one Scratch per thread. `work` is a rough count
// of the elements that the whole loop touches: short loops do not pay for waking threads.
template <class Scratch, class Task> void parallel_for_with(Index count, double work, Task task) {
  const auto drain = [](detail::TaskQueue& queue, void* shared) {
    Scratch scratch{};
    for (Index i; (i = queue.next()) >= 0;) {
      [[maybe_unused]] const FlushSubnormals flush;
      (*static_cast<Task*>(shared))(i, scratch);
    }
  };
  detail::TaskQueue(count).run(work, drain, &task);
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
