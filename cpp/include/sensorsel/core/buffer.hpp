// Uninitialised doubles, aligned to a cache line.
#pragma once

#include <memory>
#include <new>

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
    const Free free{static_cast<std::align_val_t>(alignment)};
    data_ = {static_cast<double*>(::operator new(bytes, free.alignment)), free};
#ifdef MADV_HUGEPAGE
    if (alignment == kHugePage) madvise(data_.get(), bytes, MADV_HUGEPAGE);
#endif
  }

  double* data() const { return data_.get(); }

 private:
  struct Free {
    std::align_val_t alignment;
    void operator()(double* data) const { ::operator delete(data, alignment); }
  };
  std::unique_ptr<double, Free> data_;
};

}  // namespace sensorsel
