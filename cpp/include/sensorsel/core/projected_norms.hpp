// |W' x|^2 for rows x of a matrix that is read in place, whatever its strides.
#pragma once

#include "sensorsel/core/blas.hpp"
#include "sensorsel/core/rows.hpp"
#include "sensorsel/core/simd.hpp"

namespace sensorsel {

// Row means are not supported.
class ProjectedNorms {
 public:
  // `many` says that enough rows will follow to pay for making W triangular, which halves the work.
  ProjectedNorms(const MatrixView& w /* (cols, m), m <= cols */, bool many)
      : packs_(ceil_div(w.cols(), simd::kWidth)), triangular_(many && w.cols() > 8),
        transposed_(Matrix::Zero(8 * ceil_div(w.cols(), 8), w.rows())) {
    MatrixSpan used = transposed_.topRows(w.cols());
    used = w.transpose();
    if (triangular_) blas::qr_upper(used);
  }

  void operator()(const Rows& rows, RowSet set, double* out /* (set.count) */) const {
    rows.visit([&](const auto* data) {
      Index done = 0;
      if (!set.list && rows.row_stride() == 1) done = down(rows, data, set, out);
      set = set.slice(done, set.count - done);
      if (rows.col_stride() == 1) return across(rows, data, One{}, set, out + done);
      across(rows, data, rows.col_stride(), set, out + done);
    });
  }

 private:
  using Pack = simd::Pack;
  using One = std::integral_constant<Index, 1>;
  // The registers hold kScalars x kPacks sums.
  static constexpr int kScalars = simd::kRegisters / 4, kPacks = simd::kRegisters == 32 ? 3 : 2;

  // sums[s][p] = the sum over j of scalar(j, s) pack(j, p); fetch(j) asks for later rows.
  template <int P, class Fetch, class Scalar, class Load>
  void products(Index first, Fetch fetch, Scalar scalar, Load pack,
                Pack (&sums)[kScalars][P]) const {
    for (Index j = triangular_ ? first : 0, end = transposed_.cols(); j < end; ++j) {
      fetch(j);
      for (int s = 0; s < kScalars; ++s) {
        const double x = scalar(j, s);
        for (int p = 0; p < P; ++p) sums[s][p] += pack(j, p) * x;
      }
    }
  }

  // A run of rows that are adjacent in memory: a pack holds several rows. Returns how many it did.
  template <class T> Index down(const Rows& rows, const T* data, RowSet set, double* out) const {
    constexpr Index kStep = kPacks * simd::kWidth, kLine = 64 / sizeof(T);
    const Index stride = rows.col_stride(), ld = transposed_.rows();
    Index i = 0;
    for (; i + kStep <= set.count; i += kStep) {
      const T* x = data + set[i];
      const Index lead = set[i] + 5 * kStep < rows.rows() ? 4 * kStep : 0;
      Pack squares[kPacks] = {};
      for (Index c = 0; c < packs_ * simd::kWidth; c += kScalars) {
        const double* w = transposed_.data() + c;
        Pack sums[kScalars][kPacks] = {};
        products(
            c,
            [=](Index j) {
              for (Index at = 0; c == 0 && at < kStep; at += kLine)
                __builtin_prefetch(x + j * stride + lead + at, 0, 2);
            },
            [=](Index j, int s) { return w[j * ld + s]; },
            [=](Index j, int p) { return simd::load(x + j * stride + p * simd::kWidth); }, sums);
#pragma GCC unroll 32
        for (int k = 0; k < kScalars * kPacks; ++k)
          squares[k % kPacks] += sums[k / kPacks][k % kPacks] * sums[k / kPacks][k % kPacks];
      }
      for (int p = 0; p < kPacks; ++p) simd::store(out + i + p * simd::kWidth, squares[p]);
    }
    return i;
  }

  // Any rows: a pack holds several columns of W.
  template <class T, class Stride>
  void across(const Rows& rows, const T* data, Stride stride, RowSet set, double* out) const {
    const Index line = stride == 1 ? 64 / sizeof(T) : 1, ld = transposed_.rows();
    const auto start = [&](Index i) {
      return data + set[std::min(i, set.count - 1)] * rows.row_stride();
    };
    const auto fetch = [&](Index from) {
      for (Index i = from; set.list && i < std::min(from + kScalars, set.count); ++i)
        for (Index j = 0; j < rows.cols() + line - 1; j += line)
          __builtin_prefetch(start(i) + std::min(j, rows.cols() - 1) * stride, 0, 2);
    };
    fetch(0);
    for (Index i = 0; i < set.count; i += kScalars) {
      fetch(i + kScalars);
      const T* x[kScalars];
      for (int s = 0; s < kScalars; ++s) x[s] = start(i + s);
      const bool streaming = !set.list && rows.row_stride() >= rows.cols() && stride == 1 &&
                             set[i] + 5 * kScalars <= rows.rows();
      const T* ahead = x[0] + (streaming ? 4 * kScalars * rows.row_stride() : 0);
      const Index step = streaming ? kScalars : 0;
      Pack squares[kScalars] = {};
      for (Index first = 0; first < packs_; first += kPacks)
        simd::unrolled<kPacks>(packs_ - first, [&](auto packs) {
          constexpr int P = decltype(packs)::value;
          const double* w = transposed_.data() + first * simd::kWidth;
          Pack sums[kScalars][P] = {};
          products(
              first * simd::kWidth, [=](Index j) { __builtin_prefetch(ahead + j * step, 0, 2); },
              [&](Index j, int s) { return x[s][j * stride]; },
              [=](Index j, int p) { return simd::load(w + j * ld + p * simd::kWidth); }, sums);
#pragma GCC unroll 32
          for (int k = 0; k < kScalars * P; ++k)
            squares[k / P] += sums[k / P][k % P] * sums[k / P][k % P];
        });
      for (int s = 0; s < kScalars && i + s < set.count; ++s) out[i + s] = simd::sum(squares[s]);
    }
  }

  Index packs_;
  bool triangular_;
  Matrix transposed_;
};

}  // namespace sensorsel
