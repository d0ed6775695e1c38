// GreedyRatio, Algorithm 1 of Coutino, Chepuri and Leus, on two incremental Cholesky factors.
#pragma once

#include "sensorsel/core/skinny.hpp"
#include "sensorsel/subset/shortlist.hpp"

namespace sensorsel {
namespace detail {

// Columns are made for a batch of likely pivots at once, and finished when one is taken.
class BatchedCholesky {
 public:
  BatchedCholesky(const Rows& matrix, const char* name, double shift, Index capacity)
      : pivots(diagonal_of(matrix).array() + shift), matrix_(matrix), name_(name),
        factor_(matrix.rows(), capacity), largest_(pivots.maxCoeff()) {
    if (!pivots.allFinite()) throw std::invalid_argument(name_ + " has NaN or infinity");
    if (pivots.minCoeff() < shift) refuse_indefinite(name_);
    floor = std::max({shift, 1e-12 * largest_, 1e-300});
    pivots = pivots.max(floor);
  }

  ShortCholesky on(const Indices& rows, Index steps) const {
    return {matrix_, factor_.leftCols(size_), pivots, rows, steps};
  }

  void fetch(const Indices& batch) {
    const auto done = factor_.leftCols(fetched_ = size_);
    const Index width = 2 * ceil_div(length(batch), 2);
    Matrix weights = Matrix::Zero(size_, width);
    weights.leftCols(length(batch)) = -done(batch, Eigen::all).transpose();
    batch_.setZero(factor_.rows(), width);
    const Index rows = ceil_div(factor_.rows(), 2 * ceil_div(factor_.rows(), 2 * kSkinnyRows));
    parallel_ranges(factor_.rows(), rows, 8 + size_, [&](Index first, Index count) {
      auto block = batch_.middleRows(first, count);
      for (Index m = 0; m < length(batch); ++m)
        matrix_.columns(batch[m], 1).read({first, count}, block.col(m));
      add_product(done, first, weights, block);
    });
  }

  void take(Index j, Index place) {
    const auto recent = factor_.middleCols(fetched_, size_ - fetched_);
    auto column = factor_.col(size_++);
    column = batch_.col(place);
    column.noalias() -= recent * recent.row(j).transpose();
    column *= pivots[j] > 1e-12 * largest_ ? 1 / std::sqrt(pivots[j]) : 0;
    if (!std::isfinite(column.sum())) throw std::invalid_argument(name_ + " has NaN or infinity");
    // Products of negligible entries would be subnormal, and slow.
    column = (column.array().abs() > 1e-50 * std::sqrt(largest_)).select(column, 0);
    pivots -= column.array().square();
    if (pivots.minCoeff() < -1e-3 * largest_) refuse_indefinite(name_);
    pivots = pivots.max(floor);
  }

  Eigen::ArrayXd pivots;
  double floor;

 private:
  const Rows& matrix_;
  std::string name_;
  Matrix factor_, batch_;
  double largest_;
  Index size_ = 0, fetched_ = 0;
};

// The paper minimises the growth of log det C over that of 2 log det (K + ridge I), among the
// points where the latter is positive. Once there is none, their difference is minimised instead:
// the growth of the log-determinant of the coefficients' covariance, which the ratio stands in for.
inline Eigen::ArrayXd ratios(const Eigen::ArrayXd& moment, const Eigen::ArrayXd& kernel,
                             const Eigen::ArrayXd& handicap, bool first) {
  const Eigen::ArrayXd h = moment.log(), g = 2 * kernel.log();
  Eigen::ArrayXd values(h.size());
  bool any = false;
  for (Index i = 0; i < h.size(); ++i) {
    const bool counts = (g[i] > 0) | (first & (g[i] < 0));
    values[i] = counts ? h[i] / g[i] : kInfinity;
    any |= counts & (handicap[i] < kInfinity);
  }
  if (any) return values;
  return h - g;
}

}  // namespace detail

// Each gain is the value minimised; the logarithm of a point's cost is added to it for ranking.
inline Selection greedy_ratio(const SubsetProblem& problem, Candidates& candidates) {
  detail::BatchedCholesky moment(problem.second_moment, "second_moment", 0, candidates.wanted());
  detail::BatchedCholesky kernel(problem.kernel, "kernel", problem.ridge, candidates.wanted());
  Eigen::ArrayXd handicap = -candidates.priority().array().log();
  Selection selection;
  Indices batch;
  Index hits = 0;  // guesses that came true since the last batch
  while (!candidates.done()) {
    check_interrupt();
    handicap = (candidates.priority().array() > 0).select(handicap, kInfinity);
    const Eigen::ArrayXd values =
        detail::ratios(moment.pivots, kernel.pivots, handicap, candidates.taken() == 0);
    const Vector scores = -(values + handicap);
    Index j = candidates.forced(candidates.taken());
    if (j < 0) j = first_best(scores, 1e-12);
    require(j >= 0, "the ratios are not finite");
    candidates.take(j);
    selection.indices.push_back(j);
    selection.gains.push_back(values[j] < kInfinity
                                  ? values[j]
                                  : std::log(moment.pivots[j]) - 2 * std::log(kernel.pivots[j]));
    if (place_of(batch, j) < 0) {
      // Where guesses keep missing, try again only now and then.
      const bool guessing = problem.size() >= 1024 && (hits > 0 || selection.passes % 8 == 0);
      const Index count = guessing ? 2 * kMaxPairs : 1;
      const Indices rows = guessing ? leaders(scores, j, 256) : Indices{j};
      ShortCholesky near_moment = moment.on(rows, count), near_kernel = kernel.on(rows, count);
      const Eigen::ArrayXd extra = handicap(rows);
      batch = guess_winners(rows, count, [&](Index place) -> Vector {
        near_moment.take(place, moment.floor);
        near_kernel.take(place, kernel.floor);
        return -(detail::ratios(near_moment.pivots, near_kernel.pivots, extra, false) + extra);
      });
      moment.fetch(batch);
      kernel.fetch(batch);
      ++selection.passes;
      hits = 0;
    } else {
      ++hits;
    }
    moment.take(j, place_of(batch, j));
    kernel.take(j, place_of(batch, j));
  }
  // Only the chosen columns were read, so only their block is checked.
  const Indices& set = selection.indices;
  for (const auto& [matrix, name] :
       {std::pair{&problem.kernel, "kernel"}, {&problem.second_moment, "second_moment"}}) {
    const Rows& whole = *matrix;
    const Matrix block = Matrix::NullaryExpr(
        length(set), length(set), [&](Index a, Index b) { return whole(set[a], set[b]); });
    if ((block - block.transpose()).cwiseAbs().maxCoeff() > 1e-5 * block.diagonal().maxCoeff())
      throw std::invalid_argument(name + std::string(" is not symmetric"));
  }
  return selection;
}

}  // namespace sensorsel
