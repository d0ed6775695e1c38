// What a set of readings leaves unknown, computed from scratch.
#pragma once

#include "sensorsel/core/symmetric.hpp"
#include "sensorsel/exchange/objective.hpp"

namespace sensorsel::exchange {

// Reading s is the vector [f_s, sqrt(v_s) e_s], as in NoisyBasis, and the readings are L Q' with Q
// orthonormal. The dual d_s, column s of Q inv(L), has covariance 1 with reading s and 0 with the
// others: it is the direction that dropping s makes unknown again.
struct Conditional {
  Matrix maps;          // (cols, readings + targets): Q, then what is left of the targets
  Matrix inverse_root;  // inv(L)
  Matrix precision;     // inv(K) = d' d
  Matrix dual_targets;  // (readings, targets): d' targets
  Matrix dual_gram;     // the duals' products under the objective
  Vector penalty;
  double error = kInfinity;  // and it stays so if the readings are too nearly dependent

  // `rows` are rows of the pool.
  Conditional(const Problem& problem, const Pool& pool, const Indices& rows)
      : penalty(entries(pool.penalty, rows)) {
    using blas::kPlain, blas::kTransposed;
    const Matrix& targets = problem.objective.targets;
    const Index count = length(rows), cols = targets.rows(), width = targets.cols();
    Matrix basis = Matrix::Zero(cols + count, count), lower(count, count);
    basis.topRows(cols) = gathered(pool.rows, rows).transpose();
    for (Index s = 0; s < count; ++s) basis(cols + s, s) = std::sqrt(pool.noise[rows[s]]);
    Matrix turned = Matrix::Identity(count, count);
    for (int round = 0; round < 2; ++round) {  // Cholesky QR, twice
      blas::syrk(1, kTransposed, basis, 0, lower);
      if (!blas::cholesky(lower)) return;
      parallel_whiten(basis, lower);
      blas::whiten_rows(turned, lower);
    }
    inverse_root = turned.transpose();

    Matrix known(count, width), left = Matrix::Zero(cols + count, width);
    blas::gemm(1, kTransposed, basis.topRows(cols), kPlain, targets, 0, known);
    left.topRows(cols) = targets;
    parallel_gemm(-1, basis, kPlain, known, 1, left);
    maps.resize(cols, count + width);
    maps.leftCols(count) = basis.topRows(cols);
    maps.rightCols(width) = left.topRows(cols);

    precision.resize(count, count);
    dual_gram.resize(count, count);
    dual_targets.resize(count, width);
    parallel_gemm(1, turned, kPlain, inverse_root, 0, precision);
    parallel_gemm(1, turned, kPlain, known, 0, dual_targets);
    parallel_gemm(1, dual_targets, kTransposed, dual_targets, 0, dual_gram);
    if (penalty.any())
      parallel_gemm(-1, scaled_columns(precision, penalty), kPlain, precision, 1, dual_gram);
    error = left.squaredNorm() + problem.unshared;
    for (Index s = 0; s < count; ++s) error += penalty[s] * precision(s, s) - pool.bonus[rows[s]];
  }

  bool exists() const { return error < kInfinity; }
};

}  // namespace sensorsel::exchange
