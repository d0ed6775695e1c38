// Single-threaded level-3 products and factorisations: Eigen's by default, or, with
// SENSORSEL_EXTERNAL_BLAS, the host program's. Kernels split work themselves. They call these and
// not Eigen's decompositions, each of which takes many seconds to compile.
#pragma once

#include "sensorsel/core/types.hpp"

#ifndef SENSORSEL_EXTERNAL_BLAS
#include <Eigen/Cholesky>
#include <Eigen/Eigenvalues>
#include <Eigen/QR>
#endif

namespace sensorsel::blas {

enum Op : char { kPlain = 'N', kTransposed = 'T' };

#ifdef SENSORSEL_EXTERNAL_BLAS

using fortran::leading;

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
  fortran::dgemm(op_a, op_b, c.rows(), c.cols(), depth, alpha, a.data(), leading(a), b.data(),
                 leading(b), beta, c.data(), leading(c));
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
  const auto& gemm = sizeof(T) == sizeof(float) ? fortran::sgemm : fortran::dgemm;
  gemm('N', op, c.rows(), c.cols(), a.cols(), T{1}, a.data(), leading(a), b.data(), leading(b),
       T{0}, c.data(), leading(c));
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
  fortran::dsyrk('L', op, c.rows(), op == kPlain ? a.cols() : a.rows(), alpha, a.data(), leading(a),
                 beta, c.data(), leading(c));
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
  fortran::dtrmm('R', 'L', 'N', 'N', b.rows(), b.cols(), 1.0, lower.data(), leading(lower),
                 b.data(), leading(b));
#else
  b = (b * lower.triangularView<Eigen::Lower>()).eval();
#endif
}

// b = b inv(tril(lower))'.
inline void whiten_rows(MatrixSpan b, const MatrixView& lower) {
  if (b.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  fortran::dtrsm('R', 'L', 'T', 'N', b.rows(), b.cols(), 1.0, lower.data(), leading(lower),
                 b.data(), leading(b));
#else
  lower.transpose().triangularView<Eigen::Upper>().solveInPlace<Eigen::OnTheRight>(b);
#endif
}

// b = inv(op(tril(lower))) b.
inline void solve_lower(Op op, const MatrixView& lower, MatrixSpan b) {
  if (b.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  fortran::dtrsm('L', 'L', op, 'N', b.rows(), b.cols(), 1.0, lower.data(), leading(lower), b.data(),
                 leading(b));
#else
  if (op == kPlain) return lower.triangularView<Eigen::Lower>().solveInPlace(b);
  lower.transpose().triangularView<Eigen::Upper>().solveInPlace(b);
#endif
}

// a b, for a symmetric a of which only the lower triangle is read.
inline Matrix symmetric_times(const MatrixView& a, const MatrixView& b) {
#ifdef SENSORSEL_EXTERNAL_BLAS
  Matrix c(b.rows(), b.cols());
  if (c.size() > 0)
    fortran::dsymm('L', 'L', c.rows(), c.cols(), 1.0, a.data(), leading(a), b.data(), leading(b),
                   0.0, c.data(), leading(c));
  return c;
#else
  return a.selfadjointView<Eigen::Lower>() * b;
#endif
}

// The Cholesky factor of a's lower triangle, in place and with zeros above; false if there is none.
inline bool cholesky(MatrixSpan a) {
  if (a.size() == 0) return true;
#ifdef SENSORSEL_EXTERNAL_BLAS
  fortran::Int info = 0;
  fortran::dpotrf('L', a.rows(), a.data(), leading(a), &info);
  const bool factored = info == 0;
#else
  const bool factored = Eigen::LLT<MatrixSpan>(a).info() == Eigen::Success;
#endif
  a.triangularView<Eigen::StrictlyUpper>().setZero();
  return factored && a.diagonal().allFinite();
}

// The R of a = Q R, in place and with zeros below.
inline void qr_upper(MatrixSpan a) {
  if (a.size() == 0) return;
#ifdef SENSORSEL_EXTERNAL_BLAS
  Vector tau(a.cols()), work(64 * a.cols());
  fortran::Int info = 0;
  fortran::dgeqrf(a.rows(), a.cols(), a.data(), leading(a), tau.data(), work.data(), work.size(),
                  &info);
#else
  const Eigen::HouseholderQR<MatrixSpan> in_place(a);
#endif
  a.triangularView<Eigen::StrictlyLower>().setZero();
}

// The ascending eigenvalues of a's lower triangle; a becomes the eigenvectors. NaN on failure.
inline Vector eigh(MatrixSpan a) {
  Vector values(a.rows());
  if (a.size() == 0) return values;
#ifdef SENSORSEL_EXTERNAL_BLAS
  Vector work(66 * a.rows());
  fortran::Int info = 0;
  fortran::dsyev('V', 'L', a.rows(), a.data(), leading(a), values.data(), work.data(), work.size(),
                 &info);
  const bool converged = info == 0;
#else
  const Eigen::SelfAdjointEigenSolver<Matrix> solver(a);
  const bool converged = solver.info() == Eigen::Success;
  a = solver.eigenvectors();
  values = solver.eigenvalues();
#endif
  if (!converged) values.setConstant(std::numeric_limits<double>::quiet_NaN());
  return values;
}

}  // namespace sensorsel::blas
