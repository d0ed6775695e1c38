// Squared lengths of rows, as they are or after a projection.
#pragma once

#include <cmath>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"
#include "sensorsel/core/simd.hpp"

namespace sensorsel {

// One pass, which also vets the input. Scores hold fourth powers, hence the limits on magnitude.
inline Vector checked_squared_norms(const Rows& rows, const std::string& name) {
  Vector norms = Vector::Zero(rows.rows());
  const Index down = rows.row_stride(), across = rows.col_stride(), cols = rows.cols();
  parallel_ranges(rows.rows(), 2048, cols, [&](Index first, Index count) {
    rows.visit([&](const auto* data) {
      double* out = norms.data();
      if (down == 1) {
        double mean[2048];
        for (Index i = 0; i < count; ++i) mean[i] = rows.mean(first + i);
        for (Index j = 0; j < cols; ++j) {
          const auto* from = data + first + j * across;
          const Index ahead = j + 1 < cols ? across : 0;
          Index i = 0;
          for (; i + simd::kWidth <= count; i += simd::kWidth) {
            __builtin_prefetch(from + i + ahead, 0, 2);
            const simd::Pack x = simd::load(from + i) - simd::load(mean + i);
            simd::store(out + first + i, simd::load(out + first + i) + x * x);
          }
          for (; i < count; ++i) out[first + i] += (from[i] - mean[i]) * (from[i] - mean[i]);
        }
        return;
      }
      const Index lead = 1 + 1024 / std::max<Index>(cols, 1);
      for (Index i = first; i < first + count; ++i) {
        const auto* from = data + i * down;
        const Index ahead = i + lead < rows.rows() ? lead * down : 0;
        const double mean = rows.mean(i);
        simd::Pack sums{};
        Index j = 0;
        for (; across == 1 && j + simd::kWidth <= cols; j += simd::kWidth) {
          __builtin_prefetch(from + j + ahead, 0, 2);
          const simd::Pack x = simd::load(from + j) - mean;
          sums += x * x;
        }
        double sum = simd::sum(sums);
        for (; j < cols; ++j) sum += (from[j * across] - mean) * (from[j * across] - mean);
        out[i] = sum;
      }
    });
  });
  const auto out_of_range = [&] {
    return std::invalid_argument(name +
                                 " has values outside the supported magnitudes (its longest"
                                 " row must be between 1e-50 and 1e50): rescale it");
  };
  double largest = 0;
  for (Index i = 0; i < rows.rows(); ++i) {
    if (!(norms[i] <= 1e100)) {
      if (rows.row(i).allFinite()) throw out_of_range();
      throw std::invalid_argument(name + " has NaN or infinity in row " + std::to_string(i));
    }
    largest = std::max(largest, norms[i]);
  }
  if (largest > 0 && largest < 1e-100) throw out_of_range();
  for (Index i = 0; largest == 0 && i < rows.rows(); ++i)
    if (!rows.row(i).isZero(0)) throw out_of_range();
  return norms;
}

// Row-wise dot products of two column-major tiles.
inline Vector row_dots(const MatrixView& a, const MatrixView& b) {
  Vector dots = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) dots += a.col(j).cwiseProduct(b.col(j));
  return dots;
}

}  // namespace sensorsel
