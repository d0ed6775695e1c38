// Guesses of the next few winners, so that their columns can be computed in one product.
#pragma once

#include <numeric>

#include "sensorsel/subset/problem.hpp"

namespace sensorsel {

// The indices of the largest scores, `winner` first.
inline Indices leaders(const Vector& scores, Index winner, Index count) {
  Indices rows;
  for (Index i = 0; i < scores.size(); ++i)
    if (i != winner && scores[i] > -kInfinity) rows.push_back(i);
  const auto end = rows.begin() + std::min(count - 1, length(rows));
  std::nth_element(rows.begin(), end, rows.end(),
                   [&](Index a, Index b) { return scores[a] > scores[b]; });
  rows.erase(end, rows.end());
  std::sort(rows.begin(), rows.end());
  rows.insert(rows.begin(), winner);
  return rows;
}

// A partial Cholesky factorisation of `matrix`, continued on some of its rows alone.
class ShortCholesky {
 public:
  ShortCholesky(const Rows& matrix, const MatrixView& factor, const Eigen::ArrayXd& all_pivots,
                const Indices& rows, Index steps)
      : pivots(all_pivots(rows)), matrix_(matrix), rows_(rows), size_(factor.cols()),
        factor_(length(rows), size_ + steps) {
    factor_.leftCols(size_) = factor(rows, Eigen::all);
  }

  void take(Index place, double floor) {
    Vector column = Vector::NullaryExpr(length(rows_),
                                        [&](Index m) { return matrix_(rows_[m], rows_[place]); });
    column.noalias() -= factor_.leftCols(size_) * factor_.row(place).head(size_).transpose();
    factor_.col(size_) = column / std::sqrt(std::max(pivots[place], floor));
    pivots = (pivots - factor_.col(size_++).array().square()).max(floor);
  }

  Eigen::ArrayXd pivots;

 private:
  const Rows& matrix_;
  const Indices& rows_;
  Index size_;
  Matrix factor_;
};

// rows[0], and then the winners of rescore(place just taken), which gives the shortlist's scores.
template <class Rescore>
Indices guess_winners(const Indices& rows, Index count, Rescore&& rescore) {
  Indices places{0};
  while (length(places) < std::min(count, length(rows))) {
    Vector scores = rescore(places.back());
    scores(places).setConstant(-kInfinity);
    const Index next = first_best(scores);
    if (next < 0) break;
    places.push_back(next);
  }
  for (Index& place : places) place = rows[place];
  return places;
}

inline Index place_of(const Indices& items, Index item) {
  const auto found = std::find(items.begin(), items.end(), item);
  return found == items.end() ? -1 : found - items.begin();
}

}  // namespace sensorsel
