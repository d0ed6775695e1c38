// A tall matrix in the order that a product reads it, and the symmetric update built on that.
//
// BLAS repacks its operands at every call, and each thread packs its own. An update c += w w' that
// is cut into tasks does so over and over. Here w is packed once, as it is computed.
#pragma once

#include "sensorsel/core/buffer.hpp"
#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/simd.hpp"

namespace sensorsel {

// Each panel is a column-major matrix of kHeight rows. Rows past the end must be filled with zeros.
class Panels {
 public:
  static constexpr Index kSide = 8, kHeight = 3 * kSide;  // a tile is kHeight x kSide
  using Column = Eigen::Matrix<double, kHeight, 1>;
  using Panel = Eigen::Map<Eigen::Matrix<double, kHeight, Eigen::Dynamic>>;

  Panels() = default;
  Panels(Index rows, Index cols) { resize(rows, cols); }
  Panels(const Panels&) {}  // it is workspace: a copy starts empty
  Panels& operator=(const Panels&) { return *this; }

  void resize(Index rows, Index cols) {
    rows_ = rows, cols_ = cols;
    const Index size = ceil_div(rows, kHeight) * kHeight * std::max<Index>(cols, 1);
    if (size <= capacity_) return;
    capacity_ = 0;
    data_ = Buffer(size);
    capacity_ = size;
  }

  Index cols() const { return cols_; }

  // The entry (row, 0). Its row goes on in steps of kHeight.
  double* at(Index row) const {
    return data_.data() + row / kHeight * kHeight * cols_ + row % kHeight;
  }

  // The panel whose first row is `first`.
  Panel operator[](Index first) const { return {at(first), kHeight, cols_}; }

  void assign(const MatrixView& m) {
    resize(m.rows(), m.cols());
    for (Index first = 0; first < rows_; first += kHeight) {
      const Index count = std::min(kHeight, rows_ - first);
      if (count == kHeight) {
        (*this)[first] = m.middleRows<kHeight>(first);
      } else {
        (*this)[first].setZero().topRows(count) = m.bottomRows(count);
      }
    }
  }

 private:
  Index rows_ = 0, cols_ = 0, capacity_ = 0;
  Buffer data_;
};

namespace detail {

struct alignas(64) Tile {
  double column[Panels::kSide][Panels::kHeight];
};

// out = a b', for kHeight rows at a and kSide rows at b, both inside panels. It calls fetch(0) to
// fetch(kSide - 1) on the way: prefetches that came all at once would stall it.
template <class Fetch>
[[gnu::noinline]] void multiply_tile(const double* a, const double* b, Index depth, Tile& out,
                                     const Fetch& fetch) {
  constexpr int W = simd::kWidth, kCols = simd::kRegisters / 4, kHeight = Panels::kHeight;
  const Index stretch = ceil_div(depth, Panels::kSide) * kHeight;
  for (int top = 0; top < kHeight; top += 3 * W)
    for (int left = 0; left < Panels::kSide; left += kCols) {
      simd::Pack sums[kCols][3] = {};
      for (Index part = 0, k = 0; k < depth * kHeight; ++part) {
        if (top + left == 0) fetch(part);
        for (const Index end = std::min(depth * kHeight, k + stretch); k < end; k += kHeight) {
          simd::Pack x[3];
          for (int p = 0; p < 3; ++p) x[p] = simd::load(a + k + top + p * W);
          __builtin_prefetch(b + k + 16 * kHeight);
#pragma GCC unroll 8
          for (int j = 0; j < kCols; ++j)
            for (int p = 0; p < 3; ++p) sums[j][p] += x[p] * b[k + left + j];
        }
      }
#pragma GCC unroll 8
      for (int j = 0; j < kCols; ++j)
        for (int p = 0; p < 3; ++p) simd::store(out.column[left + j] + top + p * W, sums[j][p]);
    }
}

}  // namespace detail

// to(j, i) = from(i, j), for `rows` x `cols` entries of column-major matrices.
inline void transpose_block(const double* from, Index from_stride, Index rows, Index cols,
                            double* to, Index to_stride) {
  using Simd = simd::Lanes<double>;
  constexpr int W = Simd::kCount;
  const Index whole_rows = rows / W * W, whole_cols = cols / W * W;
  for (Index j = 0; j < whole_cols; j += W)
    for (Index i = 0; i < whole_rows; i += W) {
      Simd::Pack square[W];
      for (int k = 0; k < W; ++k) square[k] = Simd::load(from + (j + k) * from_stride + i);
      Simd::transpose(square);
      for (int k = 0; k < W; ++k) Simd::store(to + (i + k) * to_stride + j, square[k]);
    }
  for (Index j = whole_rows < rows ? 0 : whole_cols; j < cols; ++j)
    for (Index i = j < whole_cols ? whole_rows : 0; i < rows; ++i)
      to[i * to_stride + j] = from[j * from_stride + i];
}

// panel = panel inv(lower)'.
inline void whiten_panel(Panels::Panel panel, const Panels& lower) {
  constexpr Index kSide = Panels::kSide, kHeight = Panels::kHeight;
  using Column = Panels::Column;
  detail::Tile known;
  for (Index first = 0; first < panel.cols(); first += kSide) {
    detail::multiply_tile(panel.data(), lower.at(first), first, known, [](Index) {});
    for (Index j = first; j < std::min(panel.cols(), first + kSide); ++j) {
      const double* row = lower.at(first) + (j - first);
      Column x = panel.col(j) - Column::Map(known.column[j - first]);
      for (Index k = first; k < j; ++k) x -= row[k * kHeight] * panel.col(k);
      panel.col(j) = x * (1 / row[j * kHeight]);
    }
  }
}

// c = beta c + alpha a b', where a and b are `depth` columns of two Panels, from these on.
struct PanelProduct {
  enum Part { kAll, kLower };

  double alpha;
  const Panels& a;
  Index a_first;
  const Panels& b;
  Index b_first, depth;
  double beta;  // c is read even if this is 0
  Part part;

  // Updates the rows [begin, end) of c, which start a panel. Their panels stay in cache while b's
  // pass by. One thread.
  void update(MatrixSpan c, Index begin, Index end) const {
    const Index rounds = std::max<Index>(ceil_div(depth, kMostDepth), 1);
    for (Index round = 0; round < rounds; ++round) {
      const Index from = depth * round / rounds, to = depth * (round + 1) / rounds;
      const PanelProduct piece{alpha,          a,         a_first + from,        b,
                               b_first + from, to - from, round == 0 ? beta : 1, part};
      for (Index j = 0; j < (part == kAll ? c.cols() : end); j += kSide)
        for (Index i = part == kAll ? begin : std::max(begin, j / kHeight * kHeight); i < end;
             i += kHeight)
          piece.update_tile(c, i, j);
    }
  }

  static constexpr Index kSide = Panels::kSide, kHeight = Panels::kHeight, kMostDepth = 256;

 private:
  void update_tile(MatrixSpan& c, Index i, Index j) const {
    const Index rows = std::min(kHeight, c.rows() - i), cols = std::min(kSide, c.cols() - j);
    const Index stride = c.outerStride();
    double* corner = &c(i, j);
    const auto fetch = [=](Index k) {
      if (k >= cols) return;
      for (Index r : {0, 8, 16, 23})
        __builtin_prefetch(corner + k * stride + std::min(r, rows - 1), 1, 2);
    };
    detail::Tile tile;
    detail::multiply_tile(a.at(i) + a_first * kHeight, b.at(j) + b_first * kHeight, depth, tile,
                          fetch);

    // A triangle's tile may start above the diagonal, and then has a square on it.
    const Index above = part == kAll ? -kSide : std::max(j - i, -kSide), below = above + kSide;
    const double keep = beta, scale = alpha;
    for (Index k = 0; k < cols; ++k) {
      double* to = corner + k * stride;
      if (below == 0 && rows == kHeight) {
        Panels::Column::Map(to) =
            keep * Panels::Column::Map(to) + scale * Panels::Column::Map(tile.column[k]);
        continue;
      }
      for (Index r = std::max<Index>(above + k, 0); r < rows; ++r)
        to[r] = keep * to[r] + scale * tile.column[k][r];
    }
  }
};

// A height for tasks on `rows` rows: whole panels, enough tasks to share, and small enough to
// cache.
inline Index task_height(Index rows) {
  return Panels::kHeight * std::clamp<Index>(rows / (8 * Panels::kHeight), 1, 8);
}

// The lower triangle of c = beta c + alpha w w'.
inline void update_symmetric(double alpha, const Panels& w, double beta, MatrixSpan c) {
  const PanelProduct product{alpha, w, 0, w, 0, w.cols(), beta, PanelProduct::kLower};
  const Index n = c.rows(), height = task_height(n), tasks = ceil_div(n, height);
  parallel_for(tasks, n / 32.0 * n * (w.cols() + 8), [&](Index task) {
    const Index begin = (tasks - 1 - task) * height;  // the longest goes first
    product.update(c, begin, std::min(n, begin + height));
  });
}

}  // namespace sensorsel
