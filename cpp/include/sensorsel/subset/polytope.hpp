// The weights that the convex relaxation allows.
#pragma once

#include <numeric>

#include "sensorsel/greedy/candidates.hpp"

namespace sensorsel {

// Weights from 0 to 1, fixed by `include` and `exclude`, that sum to n_sensors. Under a budget they
// may sum to less, as a selection may be shorter, and their cost must fit.
class Polytope {
 public:
  Polytope(const Candidates& candidates, const Constraints& constraints)
      : fixed_(Vector::Zero(candidates.priority().size())),
        count_(candidates.wanted() - length(constraints.include)), budget_(constraints.budget) {
    for (Index i = 0; i < fixed_.size(); ++i)
      if (candidates.priority()[i] > 0) free_.push_back(i);
    fixed_(constraints.include).setOnes();
    costs_ = Eigen::ArrayXd::Zero(length(free_));
    if (!budgeted()) return;
    costs_ = constraints.costs(free_);
    budget_ = std::max(0.0, budget_ * (1 + 1e-12) - constraints.costs(constraints.include).sum());
  }

  Vector project(const Vector& point) const {
    Vector weights = fixed_;
    if (free_.empty()) return weights;
    const Eigen::ArrayXd x = point(free_);
    Eigen::ArrayXd found = level(x);
    if ((found * costs_).sum() > budget_) {
      const double dearest = (costs_ > 0).select(x.max(0.0) / costs_, 0).maxCoeff();
      found = level(x - costs_ * bisect(0, dearest, [&](double price) {
                          return (level(x - price * costs_) * costs_).sum() > budget_;
                        }));
    }
    weights(free_) = found;
    return weights;
  }

  // A lower bound on slope' w over the polytope: the minimum, up to the search for the budget's
  // price.
  double least(const Vector& slope) const {
    double spent = 0;
    const auto at_price = [&](double price) {
      const Eigen::ArrayXd priced = slope(free_).array() + price * costs_;
      Indices order(free_.size());
      std::iota(order.begin(), order.end(), 0);
      const auto end = order.begin() + std::min(count_, length(order));
      std::nth_element(order.begin(), end, order.end(),
                       [&](Index a, Index b) { return priced[a] < priced[b]; });
      double sum = slope.dot(fixed_) - (budgeted() ? price * budget_ : 0);
      spent = 0;
      for (auto it = order.begin(); it != end; ++it) {
        if (budgeted() && priced[*it] >= 0) continue;
        sum += priced[*it];
        spent += costs_[*it];
      }
      return sum;
    };
    if (const double value = at_price(0); spent <= budget_) return value;
    const double dearest = (costs_ > 0).select(slope(free_).array().abs() / costs_, 0).maxCoeff();
    return at_price(
        bisect(0, dearest, [&](double price) { return at_price(price), spent > budget_; }));
  }

 private:
  bool budgeted() const { return budget_ < kInfinity; }

  // The least value in [low, high] that is not too low.
  template <class TooLow> static double bisect(double low, double high, TooLow&& too_low) {
    for (int round = 0; round < 64; ++round)
      (too_low((low + high) / 2) ? low : high) = (low + high) / 2;
    return high;
  }

  // x less one number, clipped to [0, 1], with the sum that is allowed.
  Eigen::ArrayXd level(const Eigen::ArrayXd& x) const {
    const auto clipped = [&](double shift) { return (x - shift).max(0.0).min(1.0); };
    if (budgeted() && clipped(0).sum() <= count_) return clipped(0);
    return clipped(bisect(x.minCoeff() - 1, x.maxCoeff(),
                          [&](double shift) { return clipped(shift).sum() > count_; }));
  }

  Vector fixed_;
  Indices free_;
  Eigen::ArrayXd costs_;
  Index count_;
  double budget_;
};

}  // namespace sensorsel
