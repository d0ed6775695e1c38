// P = inv(K + ridge I) and M = P A P for a separable kernel, with no large factorisation.
//
// Along the time kernel's eigenvectors, K + ridge I is block diagonal, and the space kernel's
// eigenvectors invert each block.
#pragma once

#include "sensorsel/core/products.hpp"
#include "sensorsel/network/model.hpp"

namespace sensorsel::detail {

// out = (axes (x) I)' in (axes (x) I). They may be the same matrix.
inline void mix_lags(const Rows& in, const Matrix& axes, MatrixSpan out) {
  const Index depth = axes.rows(), side = in.rows(), n = side / depth;
  struct Scratch {
    Matrix columns, mixed;
  };
  parallel_for_with<Scratch>(n, 4.0 * side * side, [&](Index j, Scratch& s) {
    s.columns.resize(side, depth);
    s.mixed.resize(side, depth);
    for (Index l = 0; l < depth; ++l) in.columns(l * n + j, 1).read({0, side}, s.columns.col(l));
    blas::gemm(1, blas::kPlain, s.columns, blas::kPlain, axes, 0, s.mixed);
    for (Index l = 0; l < depth; ++l) {
      auto target = Matrix::Map(out.col(l * n + j).data(), n, depth);
      blas::gemm(1, blas::kPlain, Matrix::Map(s.mixed.col(l).data(), n, depth), blas::kPlain, axes,
                 0, target);
    }
  });
}

// Fills p's lower triangle and all of m. Returns false if K + ridge I is not positive definite.
inline bool separable_precision(const NetworkModel& model, MatrixSpan p, MatrixSpan m) {
  const auto& [time, space] = *model.separable;
  const Index depth = model.depth(), n = model.sensors();
  const Matrix spectrum = (space.values * time.values.transpose()).array() + model.ridge;
  if (!(spectrum.minCoeff() > 1e-12 * spectrum.maxCoeff())) return false;

  Matrix inverses(n * n, depth);
  const auto inverse = [&](Index s) { return Matrix::Map(inverses.col(s).data(), n, n); };
  parallel_for(depth, 0.1 * depth * n * n * n, [&, &vectors = space.vectors](Index s) {
    const Matrix scaled = vectors * spectrum.col(s).cwiseInverse().asDiagonal();
    auto target = inverse(s);
    blas::gemm(1, blas::kPlain, scaled, blas::kTransposed, vectors, 0, target);
  });

  const double work = 0.1 * depth * depth * n * n * n;
  mix_lags(model.covariance, time.vectors, m);
  parallel_for_with<Matrix>(depth * depth, work, [&, &axes = time.vectors](Index task, Matrix& t) {
    const Index a = task % depth, b = task / depth;
    if (a < b) return;
    t.resize(n, n);
    auto block = m.block(a * n, b * n, n, n);
    blas::gemm(1, blas::kPlain, inverse(a), blas::kPlain, block, 0, t);
    blas::gemm(1, blas::kPlain, t, blas::kPlain, inverse(b), 0, block);
    if (a > b) m.block(b * n, a * n, n, n) = block.transpose();
    Vector::Map(t.data(), n * n).noalias() =
        inverses * axes.row(a).cwiseProduct(axes.row(b)).transpose();
    p.block(a * n, b * n, n, n) = t;
  });
  mix_lags(m, time.vectors.transpose(), m);
  return true;
}

}  // namespace sensorsel::detail
