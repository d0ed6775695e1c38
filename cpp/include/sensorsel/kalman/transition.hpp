// The state transition A: a multiple of the identity, a sparse matrix or a dense one.
#pragma once

#include <Eigen/SparseCore>

#include "sensorsel/core/lines.hpp"
#include "sensorsel/core/symmetric.hpp"

namespace sensorsel {

class Transition {
 public:
  using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor>;

  Transition(double scalar = 1) : scalar_(scalar) {}
  Transition(Sparse sparse) : sparse_(std::move(sparse)) {}
  Transition(Matrix dense) : dense_(std::move(dense)) {}

  bool is_identity() const { return scalar_ == 1; }

  bool fits(Index side) const {
    if (sparse_.size() > 0) return sparse_.rows() == side && sparse_.cols() == side;
    return dense_.size() == 0 || (dense_.rows() == side && dense_.cols() == side);
  }

  Vector operator*(const Vector& x) const {
    if (sparse_.size() > 0) return sparse_ * x;
    if (dense_.size() > 0) return dense_ * x;
    return scalar_ * x;
  }

  // The lower triangle of out = A m A', for a symmetric m.
  void propagate(const Matrix& m, Matrix& scratch, Matrix& out) const {
    const Index n = m.rows();
    out.resize(n, n);
    if (sparse_.size() > 0) {
      // A few columns of m A', turned to lie side by side, are multiplied by A while in cache.
      constexpr Index kTile = 16;
      using Row = Eigen::Matrix<double, kTile, 1>;
      const double work = 1.0 + sparse_.nonZeros();
      parallel_ranges_with<Matrix>(n, kTile, work, [&](Index first, Index count, Matrix& tiles) {
        tiles.resize(n, 2 * kTile);
        double *one = tiles.data(), *other = one + n * kTile;
        for (Index j = 0; j < count; ++j) combine(first + j, m, one + j * n);
        const Lines<double> lines{n, 1, 0, count, kTile, nullptr};
        lines.copy<false>(one, other);
        for (Index i = first; i < n; ++i) {
          Row sum = Row::Zero();
          for (Sparse::InnerIterator it(sparse_, i); it; ++it)
            sum += it.value() * Row::Map(other + it.index() * kTile);
          Row::Map(one + i * kTile) = sum;
        }
        lines.copy<true>(out.col(first).data(), one);
      });
    } else if (dense_.size() > 0) {
      scratch.resize(n, n);
      parallel_gemm(1, dense_, blas::kPlain, m, 0, scratch);
      out.setZero();
      update_triangle(Triangle::kLower, 1, scratch, dense_, out);
    } else {
      parallel_ranges(n, 64, n, [&](Index first, Index count) {
        for (Index j = first; j < first + count; ++j)
          out.col(j).tail(n - j) = scalar_ * scalar_ * m.col(j).tail(n - j);
      });
    }
  }

 private:
  // out = the columns of m, combined by one row of A; four at a time.
  void combine(Index row, const Matrix& m, double* out) const {
    auto sum = Vector::Map(out, m.rows());
    const auto term = [&](Index at) {
      return sparse_.valuePtr()[at] * m.col(sparse_.innerIndexPtr()[at]);
    };
    sum.setZero();
    Index at = sparse_.outerIndexPtr()[row];
    const Index end = at + sparse_.innerVector(row).nonZeros();
    for (; at + 4 <= end; at += 4) sum += (term(at) + term(at + 1)) + (term(at + 2) + term(at + 3));
    for (; at < end; ++at) sum += term(at);
  }

  double scalar_ = 0;
  Sparse sparse_;
  Matrix dense_;
};

}  // namespace sensorsel
