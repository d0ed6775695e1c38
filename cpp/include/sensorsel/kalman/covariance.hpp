// A kernel over the nodes, held as a matrix or as weights on a graph's eigenvectors.
#pragma once

#include <memory>

#include "sensorsel/core/symmetric.hpp"

namespace sensorsel {

class Covariance {
 public:
  using Shared = std::shared_ptr<const Matrix>;

  Covariance(Matrix dense = {}) : matrix_(std::make_shared<const Matrix>(std::move(dense))) {}
  Covariance(Shared vectors, const Vector& weights)
      : matrix_(std::move(vectors)), roots_(weights.cwiseSqrt()) {}

  Index size() const { return matrix_->rows(); }

  // A matrix with the kernel in its lower triangle: the kernel itself, or `formed`.
  const Matrix& lower(Matrix& formed, Matrix& scratch) const {
    if (!spectral()) return *matrix_;
    const Index n = size();
    formed.resize(n, n);
    scratch.resize(n, n);
    parallel_ranges(n, 64, n, [&](Index first, Index count) {
      for (Index j = first; j < first + count; ++j) {
        scratch.col(j) = roots_[j] * matrix_->col(j);
        formed.col(j).tail(n - j).setZero();
      }
    });
    update_triangle(Triangle::kLower, 1, scratch, scratch, formed);
    return formed;
  }

  // The lower triangle of these ascending nodes' rows and columns.
  void block(const Indices& nodes, Matrix& out) const {
    const Index count = length(nodes);
    out.setZero(count, count);
    if (!spectral())
      return parallel_ranges(count, 16, size(), [&](Index first, Index width) {
        for (Index t = first; t < first + width; ++t) {
          const double* from = matrix_->col(nodes[t]).data();
          const double* next = matrix_->col(nodes[std::min(t + 1, count - 1)]).data();
          double* to = out.col(t).data();
          for (Index s = t; s < count; ++s) {
            __builtin_prefetch(next + nodes[s], 0, 2);
            to[s] = from[nodes[s]];
          }
        }
      });
    const Matrix rows = (*matrix_)(nodes, Eigen::all) * roots_.asDiagonal();
    update_triangle(Triangle::kLower, 1, rows, rows, out);
  }

  Matrix columns(const Indices& nodes) const {
    if (!spectral()) return (*matrix_)(Eigen::all, nodes);
    const Matrix rows = (*matrix_)(nodes, Eigen::all) * roots_.cwiseAbs2().asDiagonal();
    Matrix product(size(), rows.rows());
    parallel_gemm(1, *matrix_, blas::kTransposed, rows, 0, product);
    return product;
  }

  // columns(nodes) times weights.
  Vector combine(const Indices& nodes, const Vector& weights) const {
    Vector sum = Vector::Zero(size());
    if (spectral()) {
      sum(nodes) = weights;
      const Vector spectrum = roots_.cwiseAbs2().cwiseProduct(matrix_->transpose() * sum);
      return *matrix_ * spectrum;
    }
    for (Index s = 0; s < length(nodes); ++s) sum += weights[s] * matrix_->col(nodes[s]);
    return sum;
  }

  Vector diagonal() const {
    if (!spectral()) return matrix_->diagonal();
    Vector sum = Vector::Zero(size());
    for (Index j = 0; j < size(); ++j) sum += (roots_[j] * matrix_->col(j)).cwiseAbs2();
    return sum;
  }

 private:
  bool spectral() const { return roots_.size() > 0; }

  Shared matrix_;
  Vector roots_;
};

}  // namespace sensorsel
