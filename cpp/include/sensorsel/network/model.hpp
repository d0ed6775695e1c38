// The reconstruction whose error switching off is judged by.
#pragma once

#include <optional>

#include "sensorsel/core/rows.hpp"

namespace sensorsel {

// A symmetric matrix as vectors diag(values) vectors'.
struct Eigenpairs {
  Vector values;
  Matrix vectors;

  Matrix dense() const { return vectors * values.asDiagonal() * vectors.transpose(); }
};

// The kernel time (x) space: Jiang, Bigot and Maabout's (3.14).
struct SeparableKernel {
  Eigenpairs time /* (lags + 1) */, space /* (n) */;
};

// Switched-off sensors are predicted by kernel ridge regression on the others' present and past.
// Matrices are lag-major: sensor i at lag l is row l n + i. With neither kernel, the covariance is
// the kernel: linear regression.
struct NetworkModel {
  Rows covariance;
  Index lags = 0;
  double ridge = 0;
  std::optional<Rows> kernel = {};
  std::optional<SeparableKernel> separable = {};

  Index side() const { return covariance.rows(); }
  Index depth() const { return lags + 1; }
  Index sensors() const { return side() / depth(); }
  bool linear() const { return !kernel && !separable; }

  // The block of the kernel whose corner is at (top, first).
  void read_kernel(Index top, Index first, MatrixSpan out) const {
    if (!separable)
      return kernel.value_or(covariance).columns(first, out.cols()).read({top, out.rows()}, out);
    const Index n = sensors();
    const Matrix time = separable->time.dense();
    const Eigenpairs& space = separable->space;
    for (Index j = 0; j < out.cols(); ++j) {
      const Vector weights = space.vectors.row((first + j) % n).transpose();
      const Vector column = space.vectors * space.values.cwiseProduct(weights);
      for (Index i = top; i < top + out.rows(); ++i)
        out(i - top, j) = time(i / n, (first + j) / n) * column[i % n];
    }
  }
};

}  // namespace sensorsel
