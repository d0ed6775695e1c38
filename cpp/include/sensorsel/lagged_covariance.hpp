// The covariance of a series stacked with its own past: Jiang, Bigot and Maabout's (2.7).
#pragma once

#include "sensorsel/core/products.hpp"

namespace sensorsel {

// Block (a, b), b >= a, is the sum of x[t] x[t - (b - a)]' over T. Nothing is centred. Dividing
// every lag by T keeps the matrix positive semidefinite.
inline void lagged_covariance(const Rows& series /* (n, T) */, Index lags,
                              MatrixSpan out /* side n (lags + 1) */) {
  const Index n = series.rows(), times = series.cols();
  require(0 <= lags && lags < times, "lags must be less than the number of rows");
  require(out.rows() == n * (lags + 1) && out.cols() == out.rows(), "out has the wrong shape");
  out.topLeftCorner(n, n) = outer_gram(series) / static_cast<double>(times);

  const Index width = std::clamp<Index>(lags > 1 ? n : ceil_div(n, 2), 1, 512);
  const Index panels = ceil_div(n, width);
  parallel_for_with<Matrix>(
      lags * panels, 0.1 * lags * n * n * times, [&](Index task, Matrix& tile) {
        const Index lag = 1 + task / panels, first = task % panels * width;
        const Index count = std::min(width, n - first);
        for (Index t = lag; t < times; t += kTileRows) {
          check_interrupt();
          const Index span = std::min(kTileRows, times - t);
          tile.resize(n, lag + span);
          series.columns(t - lag, lag + span).read({0, n}, tile);
          blas::gemm(1.0 / times, blas::kPlain, tile.rightCols(span), blas::kTransposed,
                     tile.block(first, 0, count, span), t == lag ? 0 : 1,
                     out.block(0, lag * n + first, n, count));
        }
      });

  parallel_for(lags, 1.0 * lags * n * n, [&](Index l) {
    out.block((l + 1) * n, 0, n, n) = out.block(0, (l + 1) * n, n, n).transpose();
  });
  parallel_for(lags, 1.0 * out.size(), [&](Index column) {
    for (Index a = 1, b = column + 1; a <= lags; ++a)
      out.block(a * n, b * n, n, n) =
          out.block(std::max<Index>(a - b, 0) * n, std::max<Index>(b - a, 0) * n, n, n);
  });
}

}  // namespace sensorsel
