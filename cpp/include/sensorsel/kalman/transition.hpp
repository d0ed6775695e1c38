// The state transition A: a multiple of the identity, a sparse matrix or a dense one.
#pragma once

#include <numeric>

#include "sensorsel/core/symmetric.hpp"
#include "sensorsel/kalman/banded.hpp"

namespace sensorsel {

class Transition {
 public:
  using Sparse = detail::Banded::Sparse;

  Transition(double scalar = 1) : scalar_(scalar) {}
  Transition(Sparse sparse) : sparse_(std::move(sparse)) {
    if (sparse_.size() > 0 && fits(sparse_.rows())) banded_ = detail::Banded(sparse_);
  }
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

  // The state's entries, in the order in which propagate() takes and gives them.
  Indices order(Index side) const {
    if (sparse_.size() > 0) return banded_.order();
    Indices same(side);
    std::iota(same.begin(), same.end(), 0);
    return same;
  }

  struct Workspace {
    Panels panels;
    Matrix whole, half;
  };

  // out = A m A' + noise; and those columns of it, which are copied while their panels are in
  // cache.
  void propagate(const TiledSymmetric& m, const TiledSymmetric& noise, const Indices& columns,
                 Workspace& workspace, TiledSymmetric& out, Panels& out_columns) const {
    const Index n = m.size();
    out.resize(n);
    out_columns.resize(n, length(columns));
    if (sparse_.size() > 0) banded_.start(m, workspace.panels);
    if (dense_.size() > 0) propagate_dense(m, workspace, out);
    out.for_panels(2 + sparse_.nonZeros() / (4.0 * n), [&](Index first, Index count) {
      const Index size = (first + count) * Panels::kHeight;
      auto panel = Vector::Map(out.panel(first), size);
      const auto added = Vector::Map(noise.panel(first), size);
      if (sparse_.size() > 0) {
        banded_.finish(workspace.panels, first, first + count, added.data(), panel.data());
      } else if (dense_.size() > 0) {
        panel += added;
      } else {
        panel = scalar_ * scalar_ * Vector::Map(m.panel(first), size) + added;
      }
      out.mirror_corner(first);
      out.copy_columns(first, columns, out_columns);
    });
  }

 private:
  void propagate_dense(const TiledSymmetric& m, Workspace& workspace, TiledSymmetric& out) const {
    const Index n = m.size();
    Matrix &whole = workspace.whole, &half = workspace.half;
    m.unpack(whole);
    half.resize(n, n);
    parallel_gemm(1, dense_, blas::kPlain, whole, 0, half);
    for (Index j = 0; j < n; ++j) whole.col(j).tail(n - j).setZero();
    update_triangle(Triangle::kLower, 1, half, dense_, whole);
    out.assign(whole);
  }

  double scalar_ = 0;
  Sparse sparse_;
  detail::Banded banded_;
  Matrix dense_;
};

}  // namespace sensorsel
