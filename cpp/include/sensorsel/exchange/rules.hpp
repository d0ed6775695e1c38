// Which changes to a set of sensors keep it within the constraints.
#pragma once

#include <cmath>

#include "sensorsel/greedy/candidates.hpp"

namespace sensorsel::exchange {

// Candidates have their numbers among all. `Candidates` has vetted the constraints.
class Rules {
 public:
  // Costs without a budget still count: no change makes the set dearer than `start`.
  Rules(Index n, const Constraints& constraints, const Indices& start)
      : constraints_(constraints), status_(n, kFree), allowance_(constraints.budget) {
    for (Index i : constraints.exclude) status_[i] = kExcluded;
    for (Index i : constraints.include) status_[i] = kFixed;
    hold(start);
    if (allowance_ == kInfinity) allowance_ = spent_;
    allowance_ *= 1 + 1e-12;
  }

  void hold(Indices set) {
    set_ = std::move(set);
    counts_.assign(constraints_.quotas.most.size(), 0);
    spent_ = 0;
    for (Index i : set_) {
      spent_ += cost(i);
      if (region(i) >= 0) ++counts_[region(i)];
    }
  }

  bool is_free(Index i) const { return status_[i] == kFree; }
  double cost(Index i) const { return constraints_.costs.size() > 0 ? constraints_.costs[i] : 0; }

  // Whether `in`, which is not in the set, may replace `out`; or join, if `out` is -1.
  bool allows(Index in, Index out) const {
    if (!is_free(in) || spent_ - (out < 0 ? 0 : cost(out)) + cost(in) > allowance_) return false;
    const Index to = region(in), from = out < 0 ? -1 : region(out);
    if (to != from && ((to >= 0 && counts_[to] >= constraints_.quotas.most[to]) ||
                       (from >= 0 && counts_[from] <= constraints_.quotas.least[from])))
      return false;
    if (constraints_.spacing.points.size() == 0) return true;
    return std::none_of(set_.begin(), set_.end(),
                        [&](Index i) { return i != out && too_close(i, in); });
  }

 private:
  enum Status : char { kFree, kExcluded, kFixed };

  Index region(Index i) const {
    return constraints_.quotas.region.empty() ? -1 : constraints_.quotas.region[i];
  }

  // As Spacing::too_close, for one pair.
  bool too_close(Index i, Index j) const {
    const auto& [points, distance] = constraints_.spacing;
    double squares = 0;
    for (Index d = 0; d < points.cols(); ++d) squares += std::pow(points(i, d) - points(j, d), 2);
    return squares < distance * distance * (1 - kTie);
  }

  const Constraints& constraints_;
  std::vector<Status> status_;
  Indices set_, counts_;
  double allowance_, spent_ = 0;
};

// The same numbers on every platform, which the standard library's distributions do not promise.
class Random {
 public:
  Index below(Index bound) {
    state_ = state_ * 6364136223846793005ULL + 1442695040888963407ULL;
    return static_cast<Index>((state_ >> 24) % static_cast<unsigned long long>(bound));
  }

 private:
  unsigned long long state_ = 1;
};

}  // namespace sensorsel::exchange
