// A copy of the candidates in small tiles, and a search that updates only the tiles that could win.
#pragma once

#include "sensorsel/core/buffer.hpp"
#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"

namespace sensorsel {

class Tiles {
 public:
  static constexpr int kRows = 32;
  using Column = Eigen::Array<double, kRows, 1>;  // one number per row of a tile
  using Columns = Eigen::Array<double, kRows, Eigen::Dynamic>;

  // The last tile is padded with rows of zeros.
  explicit Tiles(const Rows& rows)
      : count_(ceil_div(rows.rows(), kRows)), cols_(rows.cols()), data_(count_ * kRows * cols_) {
    parallel_ranges(count_, kBatch, kRows * cols_, [&](Index first, Index count) {
      for (Index t = first; t < first + count; ++t) {
        const Index used = std::min<Index>(kRows, rows.rows() - t * kRows);
        Eigen::Map<Matrix> tile((*this)[t].data(), kRows, cols_);
        rows.read({t * kRows, used}, tile.topRows(used));
        tile.bottomRows(kRows - used).setZero();
      }
    });
  }

  Index count() const { return count_; }
  Index cols() const { return cols_; }

  Eigen::Map<Columns> operator[](Index t) {
    return {data_.data() + t * kRows * cols_, kRows, cols_};
  }

  // The row's entries from column `first` on.
  Vector row(Index i, Index first = 0) {
    return (*this)[i / kRows].row(i % kRows).tail(cols_ - first).transpose();
  }

  // Each row's dot product with v, which stands against the last v.size() columns.
  Column dot(Index t, const Vector& v) {
    const auto tile = (*this)[t].rightCols(v.size());
    Column sum = Column::Zero();
    for (Index c = 0; c < v.size(); ++c) sum += tile.col(c) * v[c];
    return sum;
  }

  // Each row's sum of squares from column `first` on.
  Column squares(Index t, Index first = 0) {
    const auto tile = (*this)[t];
    Column sum = Column::Zero();
    for (Index c = first; c < cols_; ++c) sum += tile.col(c).square();
    return sum;
  }

  // The tiles that hold the highest score, ascending. top(t) is an upper bound on a tile's scores,
  // and their maximum after update(t), which may be called again without effect.
  template <class Top, class Update> Indices winners(const Top& top, const Update& update) const {
    Vector tops(count_);
    for (Index t = 0; t < count_; ++t) tops[t] = top(t);
    const auto refresh = [&](Index t) {
      update(t);
      tops[t] = top(t);
    };
    // The most promising go first, to raise the bar for the rest.
    double bar = -kInfinity;
    for (Index t = 0, tried = 0; tried < 8 && tops.maxCoeff(&t) > bar; ++tried) {
      refresh(t);
      bar = std::max(bar, tops[t]);
    }
    Indices rivals;
    for (Index t = 0; t < count_; ++t)
      if (tops[t] >= bar) rivals.push_back(t);
    parallel_ranges(length(rivals), kBatch, kRows * cols_, [&](Index first, Index count) {
      for (Index at = first; at < first + count; ++at) refresh(rivals[at]);
    });
    const auto beaten = [&, best = tops.maxCoeff()](Index t) { return tops[t] < best; };
    rivals.erase(std::remove_if(rivals.begin(), rivals.end(), beaten), rivals.end());
    return rivals;
  }

 private:
  static constexpr Index kBatch = 16;

  Index count_, cols_;
  Buffer data_;
};

}  // namespace sensorsel
