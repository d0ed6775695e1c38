// Uninitialised doubles, aligned to a cache line.
#pragma once

#include <cstdlib>
#include <memory>

#include "sensorsel/core/types.hpp"

#ifdef __linux__
#include <sys/mman.h>
#endif

namespace sensorsel {

class Buffer {
 public:
  explicit Buffer(Index size = 0) {
    if (size == 0) return;
    // Large ones ask for huge pages, as NumPy's arrays do: faulting in small pages would cost as
    // much as several iterations of a solver.
    constexpr Index kHugePage = 1 << 21;
    const Index alignment = 8 * size >= kHugePage ? kHugePage : 64;
    const Index bytes = ceil_div(8 * size, alignment) * alignment;
    data_.reset(static_cast<double*>(std::aligned_alloc(alignment, bytes)));
    if (!data_) throw std::bad_alloc();
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  double* data() const { return data_.get(); }

 private:
  struct Free {
    void operator()(double* data) const { std::free(data); }
  };
  std::unique_ptr<double, Free> data_;
};

}  // namespace sensorsel
