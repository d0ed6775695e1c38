// A read-only view of the caller's matrix, one row per candidate.
#pragma once

#include <algorithm>
#include <type_traits>

#include "sensorsel/core/types.hpp"

namespace sensorsel {

// A run of consecutive row numbers, or a list of them.
struct RowSet {
  Index first = 0, count = 0;
  const Index* list = nullptr;

  static RowSet of(const Indices& rows) { return {0, length(rows), rows.data()}; }
  Index operator[](Index i) const { return list ? list[first + i] : first + i; }
  RowSet slice(Index from, Index size) const { return {first + from, size, list}; }
};

// float or double, with any strides; it owns nothing. Each row may have a mean, which is taken
// off as the row is read, so that a history is centred without being copied.
class Rows {
 public:
  template <class T>
  Rows(const T* data, Index rows, Index cols, Index row_stride, Index col_stride)
      : data_(data), single_(std::is_same_v<T, float>), coarse_(single_), rows_(rows), cols_(cols),
        row_stride_(row_stride), col_stride_(col_stride) {
    static_assert(std::is_same_v<T, float> || std::is_same_v<T, double>);
  }

  template <class Derived>
  Rows(const Eigen::DenseBase<Derived>& m)
      : Rows(m.derived().data(), m.rows(), m.cols(), m.derived().rowStride(),
             m.derived().colStride()) {}

  Rows centred(const double* mean /* (rows) */) const {
    Rows view = *this;
    view.mean_ = mean;
    return view;
  }

  // For doubles that are, or are not, copies of floats.
  Rows rounded(bool to_single) const {
    Rows view = *this;
    view.coarse_ = to_single;
    return view;
  }

  Rows columns(Index first, Index count) const {
    Rows view = *this;
    visit([&](const auto* data) { view.data_ = data + first * col_stride_; });
    view.cols_ = count;
    return view;
  }

  Index rows() const { return rows_; }
  Index cols() const { return cols_; }
  Index row_stride() const { return row_stride_; }
  Index col_stride() const { return col_stride_; }
  bool is_centred() const { return mean_ != nullptr; }
  double mean(Index row) const { return mean_ ? mean_[row] : 0.0; }

  // The share of a row's length below which what is left of it counts as rounding.
  double resolution() const { return coarse_ ? 1e-6 : 1e-11; }

  // Calls body with a typed pointer to the first element.
  template <class Body> void visit(Body&& body) const {
    if (single_) return body(static_cast<const float*>(data_));
    body(static_cast<const double*>(data_));
  }

  // Copies the rows of `set`, centred, into out (set.count, cols).
  void read(RowSet set, MatrixSpan out) const {
    if (!set.list && row_stride_ == 1) return read_run(set, out);
    constexpr Index kGroup = 8;  // one cache line of `out`
    visit([&](const auto* data) {
      for (Index first = 0; first < set.count; first += kGroup) {
        const Index count = std::min(kGroup, set.count - first);
        decltype(data) from[kGroup];
        double means[kGroup];
        for (Index i = 0; i < count; ++i) {
          from[i] = data + set[first + i] * row_stride_;
          means[i] = mean(set[first + i]);
        }
        for (Index j = 0; j < cols_; ++j) {
          double* to = &out(first, j);
          for (Index i = 0; i < count; ++i) to[i] = from[i][j * col_stride_] - means[i];
        }
      }
    });
  }

  Vector row(Index i) const {
    Vector values(cols_);
    visit([&](const auto* data) {
      for (Index j = 0; j < cols_; ++j)
        values[j] = data[i * row_stride_ + j * col_stride_] - mean(i);
    });
    return values;
  }

  double operator()(Index i, Index j) const {
    double value = 0;
    visit([&](const auto* data) { value = data[i * row_stride_ + j * col_stride_]; });
    return value - mean(i);
  }

 private:
  void read_run(RowSet set, MatrixSpan out) const {
    visit([&](const auto* data) {
      constexpr Index kLine = 64 / sizeof *data, kAhead = 4;
      for (Index j = 0; j < cols_; ++j) {
        const auto* from = data + set.first + j * col_stride_;
        if (j + kAhead < cols_)
          for (Index i = 0; i < set.count; i += kLine)
            __builtin_prefetch(from + kAhead * col_stride_ + i, 0, 2);
        double* to = out.col(j).data();
        if (mean_) {
          for (Index i = 0; i < set.count; ++i) to[i] = from[i] - mean_[set.first + i];
        } else {
          std::copy_n(from, set.count, to);
        }
      }
    });
  }

  const void* data_;
  const double* mean_ = nullptr;
  bool single_, coarse_;
  Index rows_, cols_, row_stride_, col_stride_;
};

// Rows are copied this many at a time where a kernel needs them as a matrix of doubles.
inline constexpr Index kTileRows = 256;

}  // namespace sensorsel
