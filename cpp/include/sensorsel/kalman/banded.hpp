// A sparse square matrix A, renumbered so that its entries lie near the diagonal, and A m A'.
//
// Both products are a panel times A'. The panel stays in cache whatever A's pattern is. Within a
// narrow band, neighbouring rows also share their operands, and a triangle of the result needs
// little more than a triangle of A m.
#pragma once

#include <Eigen/SparseCore>

#include "sensorsel/kalman/tiled_symmetric.hpp"

namespace sensorsel::detail {

class Banded {
 public:
  using Sparse = Eigen::SparseMatrix<double, Eigen::RowMajor>;

  Banded() = default;

  explicit Banded(const Sparse& a) : order_(breadth_first(a, breadth_first(a, 0).back())) {
    const Index n = a.rows();
    const Indices places = inverse_order(order_);
    for (Index row = 0, end = 0; row < n; ++row) {
      if (row % kHeight == 0) spans_.push_back({n, end});
      for (Sparse::InnerIterator it(a, order_[row]); it; ++it) {
        const Index column = places[it.index()];
        entries_.push_back({column * kHeight, it.value()});
        end = std::max(end, column + 1);
        spans_.back() = {std::min(spans_.back().begin, column), end};
      }
      starts_.push_back(length(entries_));
    }
    for (Index p = length(spans_) - 2; p >= 0; --p)
      spans_[p].begin = std::min(spans_[p].begin, spans_[p + 1].begin);
  }

  // The old number of each row and column.
  const Indices& order() const { return order_; }

  // The tiles of half = A m that finish() reads.
  void start(const TiledSymmetric& m, Panels& half) const {
    const Index n = m.size(), padded = length(spans_) * kHeight;
    const double work = n + length(entries_) / 4.0;
    half.resize(n, padded);
    parallel_ranges_with<Matrix>(n, kHeight, work, [&](Index first, Index, Matrix& rows) {
      Index top = 0;
      while (top < n && spans_[top / kHeight].end <= first) top += kHeight;
      if (top >= n) return;
      rows.resize(kHeight, padded);
      m.read_rows(first, spans_[top / kHeight].begin, rows.data());
      Eigen::Matrix<double, kHeight, kHeight> square;
      for (; top < n; top += kHeight) {
        double* to = half.at(top) + first * kHeight;
        for (Index i = 0; i < kHeight; ++i) {
          for (Index r = 0; r < kHeight; r += 8) __builtin_prefetch(to + i * kHeight + r, 1, 2);
          square.col(i) = top + i < n ? combine(top + i, rows.data()) : Column::Zero();
        }
        transpose_block(square.data(), kHeight, kHeight, kHeight, to, kHeight);
      }
    });
  }

  // The first `width` columns of a panel of half A', plus `added`.
  void finish(const Panels& half, Index first, Index width, const double* added, double* to) const {
    const double* panel = half.at(first);
    const Index last = spans_[first / kHeight].end * kHeight;
    // Read in order, the panel arrives sooner than as A's entries ask for it.
    for (Index j = 0, fetched = 0; j < width; ++j) {
      const Index needed = spans_[j / kHeight].end * kHeight;
      const Index goal = std::min(last, needed + (j % kHeight + 1) * kHeight);
      for (; fetched < goal; fetched += 8) __builtin_prefetch(panel + fetched, 0, 2);
      const Index ahead = std::min(j + 8, width - 1) * kHeight;
      for (Index r = 0; r < kHeight; r += 8) {
        __builtin_prefetch(added + ahead + r, 0, 2);
        __builtin_prefetch(to + ahead + r, 1, 2);
      }
      Column::Map(to + j * kHeight) = combine(j, panel) + Column::Map(added + j * kHeight);
    }
  }

 private:
  static constexpr Index kHeight = Panels::kHeight;
  using Column = Panels::Column;

  struct Entry {
    Index offset;  // of its column in a panel
    double value;
  };

  // For a panel of rows: the first column that it or a later one uses, and the end of those that it
  // or an earlier one uses.
  struct Span {
    Index begin, end;
  };

  // Started from the far end of an earlier search, this is Cuthill and McKee's order, unsorted.
  static Indices breadth_first(const Sparse& a, Index start) {
    Indices order, seen(a.rows());
    const auto visit = [&](Index node) {
      if (!std::exchange(seen[node], 1)) order.push_back(node);
    };
    for (Index seed = 0, next = 0; seed < a.rows(); ++seed)
      for (visit((start + seed) % a.rows()); next < length(order); ++next)
        for (Sparse::InnerIterator it(a, order[next]); it; ++it) visit(it.index());
    return order;
  }

  // A panel's columns, combined by one row of A.
  [[gnu::always_inline]] Column combine(Index row, const double* panel) const {
    Column sum = Column::Zero();
    for (Index k = starts_[row]; k < starts_[row + 1]; ++k)
      sum += entries_[k].value * Column::Map(panel + entries_[k].offset);
    return sum;
  }

  Indices order_, starts_{0};
  std::vector<Entry> entries_;
  std::vector<Span> spans_;
};

}  // namespace sensorsel::detail
