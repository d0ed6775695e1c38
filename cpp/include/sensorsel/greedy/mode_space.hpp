// What the chosen sensors tell about the mode amplitudes, for both determinant greedies.
#pragma once

#include <Eigen/Householder>
#include <cmath>

#include "sensorsel/core/blas.hpp"

namespace sensorsel {

// In both phases a candidate u scores |W' u|^2. While the chosen rows do not yet span the modes, W
// is an orthonormal basis of what they miss: the numerator of Yamada et al.'s (8). Afterwards
// W W' = inv(Psi' Psi), Psi being the whitened chosen rows: the numerator of (9).
class ModeSpace {
 public:
  ModeSpace(Index modes, Index capacity)
      : axes_(Matrix::Identity(modes, modes)), whitened_(capacity, modes) {}

  bool spanning() const { return spanning_; }
  Index rank() const { return rank_; }
  auto span() const { return axes_.leftCols(rank_); }
  auto whitened() const { return whitened_.topRows(count_); }
  MatrixView w() const { return axes_.rightCols(axes_.cols() - (spanning_ ? rank_ : 0)); }

  // First phase: adds the part of u outside the span, as span()'s last column.
  void widen(const Vector& u) {
    auto missing = axes_.rightCols(axes_.cols() - rank_++);
    Vector z = missing.transpose() * u, workspace(axes_.rows());
    double tau = 0, beta = 0;
    z.makeHouseholderInPlace(tau, beta);
    missing.applyHouseholderOnTheRight(z.tail(z.size() - 1), tau, workspace.data());
  }

  // Adds a row to Psi. Returns whether that ended the first phase.
  bool observe(const Vector& psi) {
    whitened_.row(count_++) = psi;
    if (spanning_) return rank_ == axes_.rows() && finish_spanning();
    // Potter's square-root form of the Sherman-Morrison update.
    const Vector z = axes_.transpose() * psi, v = axes_ * z;
    const double root = std::sqrt(1 + z.squaredNorm());
    axes_.noalias() -= v * (z.transpose() / (root * (root + 1)));
    return false;
  }

  // Starts the second phase within the span reached so far. Returns false if it had started.
  bool finish_spanning() {
    if (!spanning_) return false;
    spanning_ = false;
    Matrix w = span();
    if (rank_ > 0) {
      Matrix r = whitened() * w;
      blas::qr_upper(r);
      blas::whiten_rows(w, Matrix(r.topRows(rank_).transpose()));
    }
    axes_ = std::move(w);
    return true;
  }

 private:
  Matrix axes_, whitened_;
  Index rank_ = 0, count_ = 0;
  bool spanning_ = true;
};

}  // namespace sensorsel
