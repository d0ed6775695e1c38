// A symmetric matrix as the square tiles of its lower triangle, in the order that a filter's step
// visits them. A pass then moves half the bytes, and in long runs.
#pragma once

#include "sensorsel/core/panels.hpp"

namespace sensorsel {

// Where each number stands in a permutation.
inline Indices inverse_order(const Indices& order) {
  Indices places(order.size());
  for (Index i = 0; i < length(order); ++i) places[order[i]] = i;
  return places;
}

// Each panel of kHeight rows ends with its tile on the diagonal, which is whole. Entries past the
// matrix's edge are zero.
class TiledSymmetric {
 public:
  static constexpr Index kHeight = Panels::kHeight, kTile = kHeight * kHeight;
  using Column = Panels::Column;

  Index size() const { return size_; }

  void resize(Index size) {
    if (size != size_) entries_.setZero(offset(ceil_div(size, kHeight) * kHeight));
    size_ = size;
  }

  // The panel whose first row is `first`: column-major, with first + kHeight columns.
  double* panel(Index first) { return entries_.data() + offset(first); }
  const double* panel(Index first) const { return entries_.data() + offset(first); }

  double operator()(Index i, Index j) const {
    if (i < j) std::swap(i, j);
    return panel(i - i % kHeight)[j * kHeight + i % kHeight];
  }

  Vector diagonal() const {
    Vector values(size_);
    for (Index i = 0; i < size_; ++i) values[i] = (*this)(i, i);
    return values;
  }

  // Calls task(first, count) for each panel's rows, the longest panel first.
  template <class Task> void for_panels(double work_per_entry, Task task) const {
    const Index panels = ceil_div(size_, kHeight);
    parallel_for(panels, work_per_entry * size_ * size_ / 2, [&](Index i) {
      const Index first = (panels - 1 - i) * kHeight;
      task(first, std::min(kHeight, size_ - first));
    });
  }

  // From a matrix's lower triangle.
  void assign(const Matrix& lower) {
    resize(lower.rows());
    for_panels(1, [&](Index first, Index count) {
      for (Index j = 0; j < first + count; ++j) {
        double* to = panel(first) + j * kHeight;
        std::fill(std::copy_n(&lower(first, j), count, to), to + kHeight, 0);
      }
      mirror_corner(first);
    });
  }

  // The same with its rows and columns in this order. Those that it lacks are zero.
  void assign(const Matrix& lower, const Indices& order) {
    if (length(order) == lower.rows() && std::is_sorted(order.begin(), order.end()))
      return assign(lower);
    resize(length(order));
    for_panels(4, [&](Index first, Index count) {
      for (Index j = 0; j < first + count; ++j)
        for (Index i = 0; i < count; ++i) {
          const auto [low, high] = std::minmax(order[first + i], order[j]);
          panel(first)[j * kHeight + i] = high < lower.rows() ? lower(high, low) : 0;
        }
    });
  }

  Matrix dense() const {
    Matrix whole;
    unpack(whole);
    return whole;
  }

  void unpack(Matrix& whole) const {
    whole.resize(size_, size_);
    for_panels(2, [&](Index first, Index count) {
      for (Index j = 0; j < first + count; ++j)
        std::copy_n(panel(first) + j * kHeight, count, &whole(first, j));
      transpose_block(panel(first), kHeight, count, first, &whole(0, first), size_);
    });
  }

  // Makes a panel's tile on the diagonal symmetric, from its lower triangle.
  void mirror_corner(Index first) {
    double* corner = panel(first) + first * kHeight;
    for (Index j = 1; j < kHeight; ++j)
      for (Index i = 0; i < j; ++i) corner[j * kHeight + i] = corner[i * kHeight + j];
  }

  // A panel's rows in full, as whole tiles; but the columns before `begin` may be left out.
  void read_rows(Index first, Index begin, double* to) const {
    const Index skipped = std::min(begin, first) * kHeight;
    to = std::copy(panel(first) + skipped, panel(first + kHeight), to + skipped);
    for (Index below = first + kHeight; below < size_; below += kHeight, to += kTile) {
      for (Index k = 0; below + kHeight < size_ && k < kTile; k += 8)
        __builtin_prefetch(panel(below + kHeight) + first * kHeight + k, 0, 2);
      transpose_block(panel(below) + first * kHeight, kHeight, kHeight, kHeight, to, kHeight);
    }
  }

  // Writes what one panel holds of these columns. No two panels write the same entry.
  void copy_columns(Index first, const Indices& columns, const Panels& out) const {
    const double* from = panel(first);
    for (Index s = 0; s < length(columns); ++s) {
      if (columns[s] >= first + kHeight) continue;
      out[first].col(s) = Column::Map(from + columns[s] * kHeight);
      for (Index top = 0; columns[s] >= first && top < first; top += kHeight) {
        const double* row = from + top * kHeight + (columns[s] - first);
        double* to = out.at(top) + s * kHeight;
        for (Index i = 0; i < kHeight; ++i) to[i] = row[i * kHeight];
      }
    }
  }

  // Subtracts w w'.
  void downdate(const Panels& w) {
    const Index height = task_height(size_), tasks = ceil_div(size_, height);
    const Index rounds = ceil_div(w.cols(), PanelProduct::kMostDepth);
    parallel_for(tasks, size_ / 32.0 * size_ * (w.cols() + 8), [&](Index task) {
      const Index begin = (tasks - 1 - task) * height, end = std::min(size_, begin + height);
      for (Index round = 0; round < rounds; ++round) {
        const Index from = w.cols() * round / rounds, to = w.cols() * (round + 1) / rounds;
        for (Index j = 0; j < end; j += Panels::kSide)
          for (Index i = std::max(begin, j - j % kHeight); i < end; i += kHeight)
            subtract_product(w.at(i) + from * kHeight, w.at(j) + from * kHeight, to - from,
                             panel(i) + j * kHeight);
      }
    });
  }

 private:
  static Index offset(Index first) { return first * (first + kHeight) / 2; }

  static void subtract_product(const double* a, const double* b, Index depth, double* to) {
    detail::Tile product;
    detail::multiply_tile(a, b, depth, product, [to](Index k) {
      for (Index i = 0; i < kHeight; i += 8) __builtin_prefetch(to + k * kHeight + i, 1, 3);
    });
    for (Index k = 0; k < Panels::kSide; ++k)
      Column::Map(to + k * kHeight) -= Column::Map(product.column[k]);
  }

  Index size_ = 0;
  Vector entries_;
};

}  // namespace sensorsel
