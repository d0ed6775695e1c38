// Single-threaded level-3 products: Eigen's by default, or, with SENSORSEL_EXTERNAL_BLAS, the
// Fortran routines that the host program puts in `blas::routines`. Kernels split work themselves.
#pragma once

#include <Eigen/Cholesky>

#include "sensorsel/core/types.hpp"

namespace sensorsel::blas {

enum Op : char { kPlain = 'N', kTransposed = 'T' };

#ifdef SENSORSEL_EXTERNAL_BLAS

// Every Fortran argument is a pointer, to a char, an int or numbers.
struct Routines {
  using P = const void*;
  void (*dgemm)(P, P, P, P, P, P, P, P, P, P, P, P, P);
  decltype(dgemm) sgemm;
  void (*dsyrk)(P, P, P, P, P, P, P, P, P, P);
  void (*dtrmm)(P, P, P, P, P, P, P, P, P, P, P);
  decltype(dtrmm) dtrsm;
  void (*dpotrf)(P, P, P, P, P);
};
inline Routines routines{};

inline int narrow(Index size) {
  require(size <= std::numeric_limits<int>::max(), "a matrix side exceeds BLAS's 32-bit sizes");
  return static_cast<int>(size);
}

template <class M> int leading(const M& m) { return narrow(std::max<Index>(1, m.outerStride())); }

#else

template <class Body> void with_op(Op op, const MatrixView& a, Body&& body) {
  if (op == kPlain) return body(a);
  body(a.transpose());
}

#endif

// c = alpha op(a) op(b) + beta c; with beta = 0, c is not read.
inline void gemm(double alpha, Op op_a, const MatrixView& a, Op op_b, const MatrixView& b,
                 double beta, MatrixSpan c) {
  if (c.size() == 0) return;
  const Index depth = op_a == kPlain ? a.cols() : a.rows();
  if (depth == 0) {
    if (beta == 0) c.setZero();
    c *= beta;
    return;
  }
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int m = narrow(c.rows()), n = narrow(c.cols()), k = narrow(depth);
  const int lda = leading(a), ldb = leading(b), ldc = leading(c);
  routines.dgemm(&op_a, &op_b, &m, &n, &k, &alpha, a.data(), &lda, b.data(), &ldb, &beta, c.data(),
                 &ldc);
#else
  if (beta == 0) c.setZero();
  c *= beta;
  with_op(op_a, a, [&](const auto& left) {
    with_op(op_b, b, [&](const auto& right) { c.noalias() += alpha * left * right; });
  });
#endif
}

// c = a op(b), in float or double, for matrices that are not empty.
template <class T>
void product(Eigen::Ref<const Eigen::MatrixX<T>> a, Op op, Eigen::Ref<const Eigen::MatrixX<T>> b,
             Eigen::Ref<Eigen::MatrixX<T>> c) {
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int m = narrow(c.rows()), n = narrow(c.cols()), k = narrow(a.cols());
  const int lda = leading(a), ldb = leading(b), ldc = leading(c);
  const T one = 1, zero = 0;
  const auto gemm = sizeof(T) == sizeof(float) ? routines.sgemm : routines.dgemm;
  gemm("N", &op, &m, &n, &k, &one, a.data(), &lda, b.data(), &ldb, &zero, c.data(), &ldc);
#else
  if (op == kPlain) {
    c.noalias() = a * b;
  } else {
    c.noalias() = a * b.transpose();
  }
#endif
}

// The lower triangle of c = alpha op(a) op(a)' + beta c; with beta = 0, c is not read.
inline void syrk(double alpha, Op op, const MatrixView& a, double beta, MatrixSpan c) {
  if (c.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int n = narrow(c.rows()), k = narrow(op == kPlain ? a.cols() : a.rows());
  const int lda = leading(a), ldc = leading(c);
  routines.dsyrk("L", &op, &n, &k, &alpha, a.data(), &lda, &beta, c.data(), &ldc);
#else
  if (beta == 0) c.triangularView<Eigen::Lower>().setZero();
  c.triangularView<Eigen::Lower>() *= beta;
  with_op(op, a, [&](const auto& f) { c.selfadjointView<Eigen::Lower>().rankUpdate(f, alpha); });
#endif
}

// b = b tril(lower).
inline void times_lower(MatrixSpan b, const MatrixView& lower) {
  if (b.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int m = narrow(b.rows()), n = narrow(b.cols()), lda = leading(lower), ldb = leading(b);
  const double one = 1;
  routines.dtrmm("R", "L", "N", "N", &m, &n, &one, lower.data(), &lda, b.data(), &ldb);
#else
  b = (b * lower.triangularView<Eigen::Lower>()).eval();
#endif
}

// b = b inv(tril(lower))'.
inline void whiten_rows(MatrixSpan b, const MatrixView& lower) {
  if (b.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int m = narrow(b.rows()), n = narrow(b.cols()), lda = leading(lower), ldb = leading(b);
  const double one = 1;
  routines.dtrsm("R", "L", "T", "N", &m, &n, &one, lower.data(), &lda, b.data(), &ldb);
#else
  lower.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(b);
#endif
}

// The Cholesky factor of a's lower triangle, in place and with zeros above; false if there is none.
inline bool cholesky(MatrixSpan a) {
  if (a.size() == 0) return true;
#ifdef SENSORSEL_EXTERNAL_BLAS
  const int n = narrow(a.rows()), lda = leading(a);
  int info = 0;
  routines.dpotrf("L", &n, a.data(), &lda, &info);
  const bool factored = info == 0;
#else
  const bool factored = Eigen::LLT<MatrixSpan>(a).info() == Eigen::Success;
#endif
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return factored && a.diagonal().allFinite();
}

}  // namespace sensorsel::blas
