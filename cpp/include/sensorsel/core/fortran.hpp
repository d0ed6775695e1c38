// With SENSORSEL_EXTERNAL_BLAS: BLAS and LAPACK routines whose addresses the host program supplies.
#pragma once

#include <Eigen/Core>
#include <algorithm>
#include <cstdint>
#include <limits>
#include <stdexcept>
#include <type_traits>

namespace sensorsel::fortran {

// On a little-endian machine a small 64-bit integer is also a 32-bit one at the same address, so
// the same calls suit LP64 and ILP64 libraries. Arrays of integers serve as workspace only.
inline constexpr bool kAnyIntegerWidth = __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__;
using Int = std::conditional_t<kAnyIntegerWidth, std::int64_t, std::int32_t>;

// Defining one puts it in the list that starts at `first`. The host fills in every `address`.
class Routine {
 public:
  inline static Routine* first = nullptr;

  Routine(const char* name, int arity) : name(name), arity(arity), next(first) { first = this; }
  Routine(const Routine&) = delete;

  const char* const name;
  const int arity;
  Routine* const next;
  void* address = nullptr;

  // Takes numbers and flags by value, and arrays and results by pointer.
  template <class... Arguments> void operator()(Arguments... arguments) const {
    if (sizeof...(arguments) != arity) throw std::logic_error(name);
    call(converted(arguments)...);
  }

 private:
  template <class T> using Pointer = const void*;

  template <class T> static auto converted(T value) {
    if constexpr (std::is_integral_v<T> && sizeof(T) > 1) {
      if (value > std::numeric_limits<std::int32_t>::max())
        throw std::invalid_argument("a matrix side exceeds BLAS's 32-bit sizes");
      return static_cast<Int>(value);
    } else {
      return value;
    }
  }

  template <class T> static const void* pointer(const T& value) { return &value; }
  template <class T> static const void* pointer(T* array) { return array; }

  template <class... T> void call(T... values) const {
    reinterpret_cast<void (*)(Pointer<T>...)>(address)(pointer(values)...);
  }
};

inline Routine dgemm{"dgemm", 13}, sgemm{"sgemm", 13}, dsymm{"dsymm", 12}, dsyrk{"dsyrk", 10},
    dtrmm{"dtrmm", 11}, dtrsm{"dtrsm", 11}, dpotrf{"dpotrf", 5}, dgeqrf{"dgeqrf", 8},
    dsyev{"dsyev", 9};

template <class M> Eigen::Index leading(const M& m) {
  return std::max<Eigen::Index>(1, m.outerStride());
}

}  // namespace sensorsel::fortran

// Eigen's `a * b` calls dgemm too, so that its own kernel is never compiled. EIGEN_USE_BLAS would
// need a library to link to, and would also take over the small matrix-vector products.
template <class Index, int LeftOrder, bool ConjugateLeft, int RightOrder, bool ConjugateRight>
struct Eigen::internal::general_matrix_matrix_product<Index, double, LeftOrder, ConjugateLeft,
                                                      double, RightOrder, ConjugateRight,
                                                      Eigen::ColMajor, 1> {
  using Traits = gebp_traits<double, double>;

  static void run(Index rows, Index cols, Index depth, const double* a, Index lda, const double* b,
                  Index ldb, double* c, Index /* step */, Index ldc, double alpha,
                  level3_blocking<double, double>&, GemmParallelInfo<Index>* = nullptr) {
    sensorsel::fortran::dgemm(LeftOrder == RowMajor ? 'T' : 'N', RightOrder == RowMajor ? 'T' : 'N',
                              rows, cols, depth, alpha, a, lda, b, ldb, 1.0, c, ldc);
  }
};
