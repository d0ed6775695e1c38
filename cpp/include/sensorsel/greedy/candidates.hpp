// What a forward greedy is asked for, what it returns, and who may still be chosen.
#pragma once

#include <algorithm>

#include "sensorsel/core/types.hpp"

namespace sensorsel {

// Scores this close, relatively, are a tie, and the lowest index wins. Rounding then cannot decide
// between twins.
inline constexpr double kTie = 1e-9;

// How many sensors each region must and may have.
struct Quotas {
  Indices region;       // (n) or empty: each candidate's, or -1 for none
  Indices least, most;  // (regions)
};

// No two sensors are closer than `distance`, unless both are in `include`.
struct Spacing {
  Matrix points;  // (n, dimensions) or empty
  double distance = 0;

  auto too_close(Index i) const {
    return (points.rowwise() - points.row(i)).rowwise().squaredNorm().array() <
           distance * distance * (1 - kTie);
  }
};

struct Constraints {
  Indices include;            // chosen first, in this order
  Indices exclude;            // never chosen
  Vector costs;               // (n) or empty; candidates are ranked by gain per cost
  double budget = kInfinity;  // on the total cost, `include` too
  Quotas quotas = {};
  Spacing spacing = {};
};

struct Selection {
  Indices
      indices;  // in the order chosen; fewer than asked for only if the constraints leave no more
  std::vector<double> gains;
  Index informative = -1;     // if information ran out: the number of sensors chosen until then
  Index noise_singular = -1;  // if a chosen sensor had no noise left: the number chosen before it
  Index passes = 0;           // sweeps over the whole input
};

class Candidates {
 public:
  Candidates(Index n, Index n_sensors, const Constraints& constraints)
      : constraints_(constraints), wanted_(n_sensors), priority_(Vector::Ones(n)) {
    const Vector& costs = constraints.costs;
    require(costs.size() == 0 || costs.size() == n, "costs needs one entry per candidate");
    require(costs.size() > 0 || constraints.budget == kInfinity, "a budget needs costs");
    require(costs.allFinite() && (costs.array() >= 0).all(), "costs must be finite and >= 0");
    require(length(constraints.include) <= n_sensors, "include is longer than n_sensors");
    if (costs.size() > 0 && costs.maxCoeff() > 0) {
      // What is free goes before anything that is not.
      const double cheapest = (costs.array() > 0).select(costs, kInfinity).minCoeff();
      priority_ = (costs.array() > 0).select((cheapest / costs.array()).max(1e-100), 1e30);
    }
    for (Index i : constraints.exclude) {
      require(0 <= i && i < n, "exclude is out of range");
      priority_[i] = 0;
    }
    require(n_sensors <= (priority_.array() > 0).count(), "n_sensors exceeds the candidates");
    const auto& [region, least, most] = constraints.quotas;
    require((region.empty() || length(region) == n) && least.size() == most.size() &&
                std::all_of(region.begin(), region.end(),
                            [regions = length(most)](Index r) { return r < regions; }),
            "quotas need a region for each candidate, and two limits for each region");
    require(constraints.spacing.points.size() == 0 || constraints.spacing.points.rows() == n,
            "spacing needs one point per candidate");
    counts_.resize(most.size());
    for (Index i : constraints.include) {
      require(0 <= i && i < n && priority_[i] > 0, "include is out of range, repeated or excluded");
      spend(i);
    }
    for (Index i : constraints.include) close_near(i);
    require(spent_ <= allowance(), "include costs more than the budget");
    close_the_rest();
  }

  // What multiplies each gain for ranking: proportional to 1 / cost, and 0 once out of the race.
  const Vector& priority() const { return priority_; }
  Index taken() const { return taken_; }
  Index wanted() const { return wanted_; }

  // The sensor that `include` puts at this step, or -1.
  Index forced(Index step) const {
    return step < length(constraints_.include) ? constraints_.include[step] : -1;
  }

  bool done() const { return taken_ == wanted_ || (forced(taken_) < 0 && first_open() < 0); }

  Index first_open() const { return open_ < priority_.size() ? open_ : -1; }

  void take(Index i) {
    if (forced(taken_++) >= 0) return;
    spend(i);
    close_near(i);
    close_the_rest();
  }

 private:
  double allowance() const { return constraints_.budget * (1 + 1e-12); }  // 3 x 0.1 fits in 0.3

  void spend(Index i) {
    priority_[i] = 0;
    if (constraints_.costs.size() > 0) spent_ += constraints_.costs[i];
    const Indices& region = constraints_.quotas.region;
    if (!region.empty() && region[i] >= 0) ++counts_[region[i]];
    ++placed_;
  }

  void close_near(Index i) {
    if (constraints_.spacing.points.size() > 0)
      priority_ = constraints_.spacing.too_close(i).select(0, priority_);
  }

  // Closes the full regions; and, once the remaining places are all owed, those that are owed none.
  void close_regions() {
    const auto& [region, least, most] = constraints_.quotas;
    Index owed = 0;
    for (Index r = 0; r < length(least); ++r) owed += std::max<Index>(least[r] - counts_[r], 0);
    const bool reserved = owed >= wanted_ - placed_;
    for (Index i = 0; i < length(region); ++i) {
      const Index r = region[i];
      if (r < 0 ? reserved : counts_[r] >= (reserved ? least[r] : most[r])) priority_[i] = 0;
    }
  }

  void close_the_rest() {
    close_regions();
    const double left = allowance() - spent_;
    if (left < dearest_) {
      priority_ = (constraints_.costs.array() <= left).select(priority_, 0);
      dearest_ = (priority_.array() > 0).select(constraints_.costs, 0).maxCoeff();
    }
    while (open_ < priority_.size() && priority_[open_] == 0) ++open_;
  }

  const Constraints& constraints_;
  Index wanted_, taken_ = 0, placed_ = 0, open_ = 0;  // `include` is placed from the start
  Indices counts_;                                    // per region
  double spent_ = 0, dearest_ = kInfinity;
  Vector priority_;
};

}  // namespace sensorsel
