// A way out of a dead end: the greedy does not look ahead, so a distance or a budget can leave it
// no room for the sensors that are still owed.
#pragma once

#include <optional>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/exchange/rules.hpp"

namespace sensorsel {
namespace detail {

// Tabu search among the sets that meet the quotas, for one that has no pair too close and fits the
// budget. Whichever of those two faults persists counts for more and more.
class Repair {
 public:
  Repair(Index n, const Constraints& constraints)
      : rules_(constraints), clashes_(Vector::Zero(n)), banned_until_(n, 0),
        counts_(constraints.quotas.most.size()), budgeted_(constraints.budget < kInfinity),
        costs_(budgeted_ ? constraints.costs : Vector::Zero(n)),
        region_(constraints.quotas.region.empty() ? Indices(n, -1) : constraints.quotas.region) {
    for (Index i : constraints.exclude) banned_until_[i] = kNever;
    for (Index i : constraints.include) place(i);
    for (Index i = 0; i < n; ++i)
      if (clashes_[i] > 0) banned_until_[i] = kNever;
    fixed_ = length(set_);
    unit_ = costs_.any() ? costs_.mean() : 1;
  }

  // Meets the quotas, with as many of `preferred` as they take. A budget may leave places empty.
  bool fill(Index n_sensors, const Indices& preferred) {
    for (const bool owed : {true, false}) {
      const auto wanted = [&](Index i) {
        const Index r = region_[i];
        if (banned_until_[i] > 0 || length(set_) == n_sensors) return false;
        if (owed) return r >= 0 && counts_[r] < rules_.quotas.least[r];
        return !budgeted_ && (r < 0 || counts_[r] < rules_.quotas.most[r]);
      };
      for (Index i : preferred)
        if (wanted(i)) place(i);
      for (Index i; (i = cheapest(wanted, [&](Index j) { return clashes_[j]; })) >= 0;) place(i);
    }
    for (Index r = 0; r < length(counts_); ++r)
      if (counts_[r] < rules_.quotas.least[r]) return false;
    return budgeted_ || length(set_) == n_sensors;
  }

  bool search(Index steps) {
    double price = 1;  // of one typical cost over the budget, in clashes
    for (Index step = 1; step <= steps; ++step) {
      check_interrupt();
      Indices faulty;
      for (Index s = fixed_; s < length(set_); ++s)
        if (clashes_[set_[s]] > 0) faulty.push_back(s);
      const bool over = excess(0) > 0;
      if (faulty.empty() && !over) return true;
      if (length(set_) == fixed_) return false;
      price = std::clamp(price * (over ? 1.1 : 1) / (faulty.empty() ? 1 : 1.1), 1e-2, 1e4);
      const bool any = faulty.empty() || random_.below(over ? 2 : 4) == 0;
      const Index slot = any ? fixed_ + random_.below(length(set_) - fixed_)
                             : faulty[random_.below(length(faulty))];
      const Index out = set_[slot], from = region_[out];
      count(out, -1);
      const bool stays = from >= 0 && counts_[from] < rules_.quotas.least[from];
      const auto allowed = [&](Index i) {
        const Index to = region_[i];
        return banned_until_[i] < step &&
               (stays ? to == from : to < 0 || counts_[to] < rules_.quotas.most[to]);
      };
      const bool blind = random_.below(50) == 0;
      const Index in = cheapest(allowed, [&](Index i) {
        return blind ? 0 : clashes_[i] + price * excess(costs_[i]) / unit_;
      });
      if (in >= 0) {
        banned_until_[out] = step + random_.below(6);
        banned_until_[set_[slot] = in] = kNever;
      }
      count(set_[slot], 1);
    }
    return false;
  }

  const Indices& set() const { return set_; }

 private:
  static constexpr Index kNever = std::numeric_limits<Index>::max();

  double excess(double more) const {
    return std::max(spent_ + more - rules_.budget * (1 + 5e-13), 0.0);
  }

  // One of the candidates with the lowest score, at random; -1 if none is allowed.
  template <class Allowed, class Score> Index cheapest(Allowed&& allowed, Score&& score) {
    Index best = -1, ties = 0;
    double least = kInfinity;
    for (Index i = 0; i < clashes_.size(); ++i) {
      if (!allowed(i)) continue;
      const double value = score(i);
      if (value > least) continue;
      ties = value < least ? 1 : ties + 1;
      least = value;
      if (ties == 1 || random_.below(ties) == 0) best = i;
    }
    return best;
  }

  void place(Index i) {
    set_.push_back(i);
    banned_until_[i] = kNever;
    count(i, 1);
  }

  // `i` is in the set; a sign of -1 stops counting it.
  void count(Index i, int sign) {
    spent_ = 0;
    for (Index j : set_) spent_ += j != i || sign > 0 ? costs_[j] : 0;
    if (region_[i] >= 0) counts_[region_[i]] += sign;
    if (rules_.spacing.points.size() == 0) return;
    const double own = clashes_[i];
    clashes_.array() += sign * rules_.spacing.too_close(i).cast<double>();
    clashes_[i] = own;
  }

  const Constraints& rules_;
  Vector clashes_;  // how many sensors each candidate is too close to
  Indices banned_until_, counts_, set_;
  bool budgeted_;
  Vector costs_;
  Indices region_;
  Index fixed_ = 0;
  double spent_ = 0, unit_ = 1;
  exchange::Random random_;
};

}  // namespace detail

// A set that meets the constraints, `include` first, searched for from the greedy's `picks`. Under
// a budget it holds only what the regions are owed. Whether one exists is NP-hard to say, so
// nothing is proved when none is found.
inline std::optional<Indices> repair(Index n, Index n_sensors, const Constraints& constraints,
                                     const Indices& picks) {
  Candidates(n, n_sensors, constraints);  // vets them
  require(std::all_of(picks.begin(), picks.end(), [&](Index i) { return 0 <= i && i < n; }),
          "picks is out of range");
  detail::Repair search(n, constraints);
  const Index steps = 20 * n_sensors + std::min<Index>(1000 * n, 100'000'000 / n);
  if (!search.fill(n_sensors, picks) || !search.search(steps)) return std::nullopt;
  return search.set();
}

}  // namespace sensorsel
