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

  // Adds the lower triangle to out's.
  void add_to(MatrixSpan out, Matrix& scratch) const {
    const Index n = size();
    if (spectral()) scratch.resize(n, n);
    parallel_ranges(n, 64, n, [&](Index first, Index count) {
      for (Index j = first; j < first + count; ++j) {
        if (spectral()) {
          scratch.col(j) = roots_[j] * matrix_->col(j);
        } else {
          out.col(j).tail(n - j) += matrix_->col(j).tail(n - j);
        }
      }
    });
    if (spectral()) update_triangle(Triangle::kLower, 1, scratch, scratch, out);
  }

  Matrix block(const Indices& nodes) const {
    if (!spectral()) return (*matrix_)(nodes, nodes);
    const Matrix rows = (*matrix_)(nodes, Eigen::all) * roots_.asDiagonal();
    Matrix product = Matrix::Zero(rows.rows(), rows.rows());
    update_triangle(Triangle::kLower, 1, rows, rows, product);
    mirror_lower(product);
    return product;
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
