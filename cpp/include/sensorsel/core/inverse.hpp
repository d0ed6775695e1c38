// The inverse of a large positive definite matrix.
#pragma once

#include "sensorsel/core/blas.hpp"
#include "sensorsel/core/panels.hpp"

namespace sensorsel {

// Replaces the lower triangle of a positive definite matrix by that of its inverse, by the block
// sweep operator: as many operations as Cholesky and its inverse, nearly all in one symmetric
// update per block. Returns false, leaving rubbish, if the matrix is not positive definite.
//
// With the pivot block L L', let w be its columns times inv(L)', but with -I in the pivot's place.
// Clearing those rows and columns and subtracting w w' is then the whole sweep. Sweeps end at minus
// the inverse, so the matrix is held negated from the first one on.
inline bool invert_positive(MatrixSpan a) {
  constexpr Index kHeight = Panels::kHeight;
  const Index n = a.rows(), width = kHeight * std::clamp<Index>(n / 300, 2, 8);
  Panels w, lower;
  Matrix pivot;
  for (Index first = 0; first < n; first += width) {
    const Index count = std::min(width, n - first);
    const double sign = first == 0 ? 1 : -1;
    auto own = a.block(first, first, count, count);
    pivot.setZero(count, count).triangularView<Eigen::Lower>() = sign * own;
    if (!blas::cholesky(pivot)) return false;
    lower.assign(pivot);
    own.triangularView<Eigen::Lower>().setZero();
    w.resize(n, count);
    parallel_ranges(n, kHeight, count * (1 + count / 16.0), [&](Index at, Index size) {
      Panels::Panel panel = w[at];
      if (at < first) {
        transpose_block(&a(first, at), a.outerStride(), count, size, panel.data(), kHeight);
        a.block(first, at, count, size).setZero();
      } else if (at < first + count) {
        panel.setZero().middleCols(at - first, size).diagonal().setConstant(-sign);
      } else {
        panel.bottomRows(kHeight - size).setZero();
        panel.topRows(size) = a.block(at, first, size, count);
        a.block(at, first, size, count).setZero();
      }
      whiten_panel(panel, lower);
    });
    update_symmetric(1, w, -sign, a);
  }
  return a.diagonal().allFinite();
}

}  // namespace sensorsel
