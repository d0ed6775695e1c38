// Iterated local search within a pool: swap until nothing improves, shake the set, and swap again.
#pragma once

#include <utility>

#include "sensorsel/exchange/rules.hpp"
#include "sensorsel/exchange/state.hpp"

namespace sensorsel::exchange {

// A change must gain more than this.
inline double tolerance(const Problem& problem, double error) {
  return 1e-7 * std::abs(error) + 1e-13 * problem.total;
}

// A score and a candidate, best first. The score is rounded, so that rounding does not order twins.
using Ranked = std::pair<float, Index>;
inline Ranked ranked(double share, Index candidate) {
  return {-static_cast<float>(share), candidate};
}

class Search {
 public:
  // `start` has places in the pool. `work` counts the elements that are read or written.
  Search(const Problem& problem, const Pool& pool, Rules& rules, const Indices& start, Index wanted,
         double& work)
      : problem_(problem), pool_(pool), rules_(rules), wanted_(wanted), work_(work),
        products_(problem, pool), state_(problem, pool, products_, work, start, wanted, true),
        best_(start), least_(state_.error()) {}

  // Swaps until `descent_limit` of the work is used, and shakes until `shake_limit` is.
  void run(double descent_limit, double shake_limit) {
    if (least_ == kInfinity) return;
    descend(free_sensors(), descent_limit);
    keep_if_better();
    const Index movable = length(free_sensors());
    if (work_ >= shake_limit || movable < 2 || state_.chosen() != best_) return;
    State saved = state_;
    for (Index failures = 0; failures < 16 + 2 * movable && work_ < shake_limit; ++failures) {
      descend(shake(), shake_limit);
      if (keep_if_better()) {
        if (state_.error() == kInfinity) return;
        saved = state_;
        failures = 0;
      } else {
        state_ = saved;
      }
    }
  }

  Indices best() const { return ids(best_); }
  double error() const { return least_; }

 private:
  Indices ids(Indices places) const {
    for (Index& g : places) g = pool_.ids[g];
    return places;
  }

  Indices free_sensors() const {
    Indices free;
    for (Index g : state_.chosen())
      if (rules_.is_free(pool_.ids[g])) free.push_back(g);
    return free;
  }

  // Updated errors only screen: the one computed from scratch decides.
  bool keep_if_better() {
    const double bar = least_ - tolerance(problem_, least_);
    if (!(state_.error() < bar)) return false;
    const double exact = state_.exact_error();
    if (!(exact < bar)) return false;
    if (std::abs(exact - state_.error()) > tolerance(problem_, exact)) state_.refresh();
    best_ = state_.chosen();
    least_ = exact;
    return true;
  }

  // The best candidate that may replace `out`, or join if that is -1; -1 if none improves.
  Index challenger(Index out) {
    std::optional<Removal> removal;
    if (out >= 0) removal = state_.removal(out);
    const Vector& gains = state_.gains(removal ? &*removal : nullptr, scratch_);
    const double margin = tolerance(problem_, state_.error());
    double bar = (removal ? removal->loss : 0) + margin;
    Index best = -1;
    if (!(gains.maxCoeff() > bar)) return best;
    for (Index g = 0; g < gains.size(); ++g)
      if (gains[g] > bar && rules_.allows(pool_.ids[g], out < 0 ? -1 : pool_.ids[out])) {
        best = g;
        bar = gains[g] + margin;
      }
    return best;
  }

  // Tries the sensors in turn, until all have held their places in a row. Empty places are filled
  // first, whatever the limit: a cheaper sensor may have left room in the budget.
  void descend(Indices order, double limit) {
    for (Index turn = 0, held = 0, changes = 0; changes < 100 * wanted_; ++changes) {
      check_interrupt();
      rules_.hold(ids(state_.chosen()));
      Index in = length(state_.chosen()) < wanted_ ? challenger(-1) : -1;
      if (in >= 0) {
        state_.add(in);
        order.push_back(in);
        turn = 0;
      } else {
        for (; in < 0; ++held, turn = (turn + 1) % length(order)) {
          if (held >= length(order) || work_ >= limit) return;
          if ((in = challenger(order[turn])) >= 0) state_.swap(std::exchange(order[turn], in), in);
        }
      }
      held = 1;
      if (state_.stale()) state_.refresh();
      if (!std::isfinite(state_.error())) return;
    }
  }

  // Moves a few sensors that depend on each other. Returns the order in which to try all, with
  // the newcomers last, so that the others make way for them before they can be sent back.
  Indices shake() {
    const Indices free = free_sensors();
    const Index centre = free[random_.below(length(free))];
    std::vector<Ranked> nearest, options;
    for (Index g : free) nearest.push_back(ranked(state_.coupling(centre, g), g));
    std::sort(nearest.begin(), nearest.end());
    const Index moved = 1 + random_.below(std::min<Index>(length(free), 4));
    Indices order;
    for (Index m = moved; m < length(nearest); ++m) order.push_back(nearest[m].second);
    for (Index m = 0; m < moved; ++m) {
      const Index out = nearest[m].second;
      rules_.hold(ids(state_.chosen()));
      const Removal removal = state_.removal(out);
      const Vector& gains = state_.gains(&removal, scratch_);
      options.clear();
      for (Index g = 0; g < gains.size(); ++g)
        if (gains[g] > tolerance(problem_, least_) && rules_.allows(pool_.ids[g], pool_.ids[out]))
          options.push_back(ranked(gains[g] / problem_.total, g));
      work_ += 40 * gains.size();
      order.push_back(out);
      if (options.empty()) continue;
      // By rank and not by number, so that the order of the candidates does not matter.
      const auto drawn = options.begin() + random_.below(length(options));
      std::nth_element(options.begin(), drawn, options.end());
      state_.swap(out, order.back() = drawn->second);
    }
    return order;
  }

  const Problem& problem_;
  const Pool& pool_;
  Rules& rules_;
  Index wanted_;
  double& work_;
  Products products_;
  State state_;
  Scores::Scratch scratch_;
  Random random_;
  Indices best_;
  double least_;
};

}  // namespace sensorsel::exchange
