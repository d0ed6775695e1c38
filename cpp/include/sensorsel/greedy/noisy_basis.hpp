// Conditioning on noisy readings of the rows of a factor, by Gram-Schmidt.
#pragma once

#include <cmath>

#include "sensorsel/core/blas.hpp"
#include "sensorsel/core/rows.hpp"

namespace sensorsel {

// A reading of row f with noise variance v is the vector [f, sqrt(v) e], where e is a new axis for
// each sensor. Conditioning is then projection away from an orthonormal basis of those vectors,
// whose error grows with the condition number and not with its square.
class NoisyBasis {
 public:
  // `start` holds orthonormal directions that are taken out from the beginning.
  NoisyBasis(Index cols, Index capacity, const Matrix& start = {})
      : cols_(cols), size_(start.cols()), q_(Matrix::Zero(cols + capacity, size_ + capacity)) {
    if (size_ > 0) q_.topLeftCorner(cols, size_) = start;
  }

  Index size() const { return size_; }
  Index dimension() const { return cols_ + readings_; }
  auto vectors() const { return q_.topLeftCorner(dimension(), size_); }

  // (cols, dimension): a row times this is its residual. Empty while that is the row itself.
  Matrix residual_map() const {
    if (size_ == 0) return {};
    return Matrix::Identity(cols_, dimension()) - vectors().topRows(cols_) * vectors().transpose();
  }

  // Takes the basis out of x (dimension) and returns x's coordinates in it. Twice is enough.
  Vector orthogonalise(Vector& x) const {
    Vector coordinates = Vector::Zero(size_);
    for (int round = 0; round < 2; ++round) {
      const Vector part = vectors().transpose() * x;
      x.noalias() -= vectors() * part;
      coordinates += part;
    }
    return coordinates;
  }

  Vector lift(const Vector& row) const {
    Vector x = Vector::Zero(dimension());
    x.head(cols_) = row;
    return x;
  }

  // Appends the reading whose orthogonalised row is `residual`.
  void append(const Vector& residual, double noise_variance) {
    auto q = q_.col(size_++);
    q.head(residual.size()) = residual;
    q[cols_ + readings_++] = std::sqrt(noise_variance);
    q.normalize();
  }

  // The same for many rows: residuals (count, dimension) and coordinates (count, size).
  void orthogonalise(const Rows& rows, RowSet set, Matrix& residuals, Matrix& coordinates) const {
    residuals.resize(set.count, dimension());
    coordinates.resize(set.count, size_);
    rows.read(set, residuals.leftCols(cols_));
    residuals.rightCols(readings_).setZero();
    blas::gemm(1, blas::kPlain, residuals.leftCols(cols_), blas::kPlain, vectors().topRows(cols_),
               0, coordinates);
    blas::gemm(-1, blas::kPlain, coordinates, blas::kTransposed, vectors(), 1, residuals);
  }

 private:
  Index cols_, size_, readings_ = 0;
  Matrix q_;
};

}  // namespace sensorsel
