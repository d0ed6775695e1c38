// Products of a tall matrix with a few vectors, in one read of the matrix where it lies. BLAS
// would first repack the matrix, which costs more than the arithmetic here.
#pragma once

#include "sensorsel/core/rows.hpp"
#include "sensorsel/core/simd.hpp"

namespace sensorsel {

inline constexpr Index kSkinnyRows = 1024;  // the most rows in one call

namespace detail {

using simd::kWidth;
using simd::Pack;

// Consecutive rows are adjacent in memory. A few columns at a time keep the streams long; the sums
// wait in between in an aligned buffer, in the order that they are used.
template <int R, class T>
void skinny_down(const T* data, Index stride, Index count, Index cols, const double* mean,
                 const double* v, Index ldv, double* out, Index ldo) {
  constexpr int kPacks = std::min(4, (simd::kRegisters / 2) / R), kStep = kPacks * kWidth;
  constexpr Index kGroup = 12;
  const Index steps = count / kStep;
  Pack waiting[kSkinnyRows / kStep][R][kPacks];
  std::memset(waiting, 0, steps * sizeof waiting[0]);
  for (Index left = 0; left < cols; left += kGroup) {
    const Index group = std::min(kGroup, cols - left);
    const Index ahead = left + 2 * kGroup <= cols ? kGroup * stride : 0;
    double weights[kGroup][R];
    for (Index j = 0; j < group; ++j)
      for (int r = 0; r < R; ++r) weights[j][r] = v[r * ldv + left + j];
    for (Index step = 0; step < steps; ++step) {
      Pack sums[R][kPacks], means[kPacks];
      for (int p = 0; p < kPacks; ++p) {
        means[p] = simd::load(mean + step * kStep + p * kWidth);
        for (int r = 0; r < R; ++r) sums[r][p] = waiting[step][r][p];
      }
      const T* from = data + left * stride + step * kStep;
#pragma GCC unroll 1
      for (Index j = 0; j < group; ++j, from += stride) {
        for (int p = 0; p < kPacks; ++p) {
          if (p * kWidth * sizeof(T) % 64 == 0) __builtin_prefetch(from + p * kWidth + ahead, 0, 2);
          const Pack x = simd::load(from + p * kWidth) - means[p];
          for (int r = 0; r < R; ++r) sums[r][p] += x * weights[j][r];
        }
      }
      for (int p = 0; p < kPacks; ++p)
        for (int r = 0; r < R; ++r) waiting[step][r][p] = sums[r][p];
    }
  }
  for (int r = 0; r < R; ++r) {
    for (Index i = 0; i < steps * kStep; i += kWidth) {
      double* to = out + r * ldo + i;
      simd::store(to, simd::load(to) + waiting[i / kStep][r][i % kStep / kWidth]);
    }
    for (Index j = 0; j < cols; ++j)
      for (Index i = steps * kStep; i < count; ++i)
        out[r * ldo + i] += (data[j * stride + i] - mean[i]) * v[r * ldv + j];
  }
}

// Each row is contiguous: M rows at a time against R vectors, fetching the rows at `ahead`.
template <int R, int M, class T>
void skinny_across(const T* data, Index stride, Index ahead, Index cols, const double* mean,
                   const double* v, Index ldv, double* out, Index ldo) {
  Pack sums[M][R] = {};
  Index j = 0;
  for (; j + kWidth <= cols; j += kWidth) {
    Pack x[M];
    for (int m = 0; m < M; ++m) {
      __builtin_prefetch(data + m * stride + j + ahead, 0, 2);
      x[m] = simd::load(data + m * stride + j) - mean[m];
    }
    for (int r = 0; r < R; ++r) {
      const Pack y = simd::load(v + r * ldv + j);
      for (int m = 0; m < M; ++m) sums[m][r] += x[m] * y;
    }
  }
#pragma GCC unroll 8
  for (int m = 0; m < M; ++m) {
#pragma GCC unroll 8
    for (int r = 0; r < R; ++r) out[r * ldo + m] += simd::sum(sums[m][r]);
  }
  for (; j < cols; ++j)
    for (int m = 0; m < M; ++m)
      for (int r = 0; r < R; ++r)
        out[r * ldo + m] += (data[m * stride + j] - mean[m]) * v[r * ldv + j];
}

template <int R>
void skinny(const Rows& rows, Index first, Index count, const MatrixView& v, MatrixSpan out) {
  double mean[kSkinnyRows];
  for (Index i = 0; i < count; ++i) mean[i] = rows.mean(first + i);
  const Index stride = rows.row_stride(), ldv = v.outerStride(), ldo = out.outerStride();
  rows.visit([&](const auto* data) {
    data += first * stride;
    if (stride == 1)
      return skinny_down<R>(data, rows.col_stride(), count, rows.cols(), mean, v.data(), ldv,
                            out.data(), ldo);
    constexpr int M = std::min(4, (3 * simd::kRegisters / 4) / R);
    const Index lead = std::max<Index>(M, 1024 / rows.cols());
    Index i = 0;
    for (; i + M <= count; i += M) {
      const Index ahead = first + i + M + lead <= rows.rows() ? lead * stride : 0;
      skinny_across<R, M>(data + i * stride, stride, ahead, rows.cols(), mean + i, v.data(), ldv,
                          out.data() + i, ldo);
    }
    for (; i < count; ++i)
      skinny_across<R, 1>(data + i * stride, stride, 0, rows.cols(), mean + i, v.data(), ldv,
                          out.data() + i, ldo);
  });
}

}  // namespace detail

inline constexpr int kMaxPairs = 4;

// out += rows[first, first + out.rows()) v, for 1 to kMaxPairs pairs of vectors.
inline void add_product(const Rows& rows, Index first, const MatrixView& v /* (cols, 2 pairs) */,
                        MatrixSpan out /* (at most kSkinnyRows, 2 pairs) */) {
  if (rows.cols() == 0) return;
  if (rows.row_stride() != 1 && rows.col_stride() != 1) {
    Matrix tile(out.rows(), rows.cols());
    rows.read({first, out.rows()}, tile);
    return add_product(tile, 0, v, out);
  }
  simd::unrolled<kMaxPairs>(v.cols() / 2, [&](auto pairs) {
    detail::skinny<2 * decltype(pairs)::value>(rows, first, out.rows(), v, out);
  });
}

}  // namespace sensorsel
