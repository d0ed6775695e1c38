// A wide factor F (n, T), T > n, reduced to a square one with the same F F'.
#pragma once

#include "sensorsel/core/products.hpp"

namespace sensorsel {

inline Matrix square_factor(const Rows& factor) {
  const Index n = factor.rows();
  {
    Matrix lower = outer_gram(factor);
    const Vector variance = lower.diagonal();
    for (Index i = 0; i < n; ++i)
      if (variance[i] == 0) lower(i, i) = 1;  // a zero row is decoupled; it is zeroed again below
    const bool factored = blas::cholesky(lower);
    if (factored && (lower.diagonal().array().square() >= 1e-7 * variance.array()).all()) {
      for (Index i = 0; i < n; ++i)
        if (variance[i] == 0) lower(i, i) = 0;
      return lower;
    }
  }
  // Forming F F' has cost too many digits: take the R of a QR of F', a slab at a time.
  const Index slab = std::min(factor.cols(), std::max<Index>(2 * n, 512));
  Matrix stack = Matrix::Zero(n + slab, n), tile;
  for (Index first = 0; first < factor.cols(); first += slab) {
    check_interrupt();
    const Index count = std::min(slab, factor.cols() - first);
    tile.resize(n, count);
    factor.columns(first, count).read({0, n}, tile);
    stack.middleRows(n, count) = tile.transpose();
    blas::qr_upper(stack.topRows(n + count));
  }
  return stack.topRows(n).transpose();
}

}  // namespace sensorsel
