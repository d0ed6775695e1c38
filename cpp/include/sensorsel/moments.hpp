// Each row's mean and variance over the entries that are not NaN.
#pragma once

#include <cmath>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"

namespace sensorsel {

struct Moments {
  Vector count;     // entries that are not NaN
  Vector mean;      // NaN for an empty row; exact for a constant one
  Vector variance;  // divided by count; not finite if the row holds an infinity
};

inline Moments moments(const Rows& rows) {
  const Index n = rows.rows();
  Moments result{Vector::Zero(n), Vector(n), Vector(n)};
  constexpr Index kDepth = 64;
  parallel_ranges_with<Matrix>(
      n, kTileRows, rows.cols(), [&](Index first, Index size, Matrix& tile) {
        // Sums are taken about the row's first reading, so an offset costs no accuracy.
        double origin[kTileRows], count[kTileRows] = {}, sum[kTileRows] = {},
                                  squares[kTileRows] = {};
        std::fill_n(origin, size, std::nan(""));
        tile.resize(size, kDepth);
        for (Index left = 0; left < rows.cols(); left += kDepth) {
          const Index depth = std::min(kDepth, rows.cols() - left);
          rows.columns(left, depth).read({first, size}, tile.leftCols(depth));
          for (Index j = 0; j < depth; ++j) {
            const double* x = tile.col(j).data();
            for (Index i = 0; i < size; ++i) {
              const double start = origin[i] == origin[i] ? origin[i] : x[i];
              const double d = x[i] == x[i] ? x[i] - start : 0.0;
              origin[i] = start;
              count[i] += x[i] == x[i] ? 1.0 : 0.0;
              sum[i] += d;
              squares[i] += d * d;
            }
          }
        }
        for (Index i = 0; i < size; ++i) {
          const double shift = sum[i] / count[i];
          result.count[first + i] = count[i];
          result.mean[first + i] = origin[i] + shift;
          result.variance[first + i] = std::abs(squares[i] / count[i] - shift * shift);
        }
      });
  return result;
}

}  // namespace sensorsel
