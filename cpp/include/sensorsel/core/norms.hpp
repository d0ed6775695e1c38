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

// |W' x|^2 for scattered rows x, read in place. A row's value does not depend on its companions.
class ProjectedNorms {
 public:
  explicit ProjectedNorms(const MatrixView& w /* (cols, m) */)
      : packs_(ceil_div(w.cols(), simd::kWidth)),
        transposed_(Matrix::Zero(packs_ * simd::kWidth, w.rows())) {
    transposed_.topRows(w.cols()) = w.transpose();
  }

  void operator()(const Rows& rows, RowSet set, double* out /* (set.count) */) const {
    rows.visit([&](const auto* data) {
      const auto start = [&](Index i) {
        return data + set[std::min(i, set.count - 1)] * rows.row_stride();
      };
      const Index stride = rows.col_stride(), line = stride == 1 ? 64 / sizeof *data : 1;
      const auto fetch = [&](Index from, Index to) {
        for (Index i = from; i < std::min(to, set.count); ++i)
          for (Index j = 0; j < rows.cols() + line - 1; j += line)
            __builtin_prefetch(start(i) + std::min(j, rows.cols() - 1) * stride);
      };
      fetch(0, 2 * kRows);
      for (Index i = 0; i < set.count; i += kRows) {
        fetch(i + 2 * kRows, i + 3 * kRows);
        decltype(data) from[kRows];
        double mean[kRows];
        for (int m = 0; m < kRows; ++m) {
          from[m] = start(i + m);
          mean[m] = rows.mean(set[std::min(i + m, set.count - 1)]);
        }
        simd::Pack squares[kRows] = {};
        for (Index p = 0; p < packs_; p += kPacks)
          simd::unrolled<kPacks>(packs_ - p, [&](auto packs) {
            add_squares<decltype(packs)::value>(from, mean, stride, p, squares);
          });
        for (int m = 0; m < kRows && i + m < set.count; ++m) out[i + m] = simd::sum(squares[m]);
      }
    });
  }

 private:
  static constexpr int kRows = 4, kPacks = simd::kRegisters == 32 ? 6 : 2;

  template <int P, class T>
  void add_squares(const T* const* from, const double* mean, Index stride, Index first_pack,
                   simd::Pack* squares) const {
    simd::Pack sums[kRows][P] = {};
    for (Index j = 0; j < transposed_.cols(); ++j) {
      const double* w = &transposed_(first_pack * simd::kWidth, j);
      for (int m = 0; m < kRows; ++m) {
        const double x = from[m][j * stride] - mean[m];
        for (int p = 0; p < P; ++p) sums[m][p] += simd::load(w + p * simd::kWidth) * x;
      }
    }
#pragma GCC unroll 8
    for (int m = 0; m < kRows; ++m) {
#pragma GCC unroll 8
      for (int p = 0; p < P; ++p) squares[m] += sums[m][p] * sums[m][p];
    }
  }

  Index packs_;
  Matrix transposed_;
};

// Row-wise dot products of two column-major tiles.
inline Vector row_dots(const MatrixView& a, const MatrixView& b) {
  Vector dots = Vector::Zero(a.rows());
  for (Index j = 0; j < a.cols(); ++j) dots += a.col(j).cwiseProduct(b.col(j));
  return dots;
}

}  // namespace sensorsel
