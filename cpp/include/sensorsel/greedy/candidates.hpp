// What a forward greedy is asked for, what it returns, and who may still be chosen.
#pragma once

#include <algorithm>

#include "sensorsel/core/types.hpp"

namespace sensorsel {

// Scores this close, relatively, are a tie, and the lowest index wins. Rounding then cannot decide
// between twins.
inline constexpr double kTie = 1e-9;

struct Constraints {
  Indices include;            // chosen first, in this order
  Indices exclude;            // never chosen
  Vector costs;               // (n) or empty; candidates are ranked by gain per cost
  double budget = kInfinity;  // on the total cost, `include` too
};

struct Selection {
  Indices indices;  // in the order chosen; fewer than asked for only if the budget ran out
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
    for (Index i : constraints.include) {
      require(0 <= i && i < n && priority_[i] > 0, "include is out of range, repeated or excluded");
      spend(i);
    }
    require(spent_ <= allowance(), "include costs more than the budget");
    close_unaffordable();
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
    close_unaffordable();
  }

 private:
  double allowance() const { return constraints_.budget * (1 + 1e-12); }  // 3 x 0.1 fits in 0.3

  void spend(Index i) {
    priority_[i] = 0;
    if (constraints_.costs.size() > 0) spent_ += constraints_.costs[i];
  }

  void close_unaffordable() {
    const double left = allowance() - spent_;
    if (left < dearest_) {
      priority_ = (constraints_.costs.array() <= left).select(priority_, 0);
      dearest_ = (priority_.array() > 0).select(constraints_.costs, 0).maxCoeff();
    }
    while (open_ < priority_.size() && priority_[open_] == 0) ++open_;
  }

  const Constraints& constraints_;
  Index wanted_, taken_ = 0, open_ = 0;
  double spent_ = 0, dearest_ = kInfinity;
  Vector priority_;
};

}  // namespace sensorsel
