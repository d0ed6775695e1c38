// Better sets than the greedy one, by the total error: swaps, and full enumeration.
#pragma once

#include <functional>
#include <tuple>

#include "sensorsel/greedy/candidates.hpp"
#include "sensorsel/network/off_set.hpp"

namespace sensorsel {

// Who may go off, and when two errors count as equal.
struct OffRules {
  std::vector<char> allowed;
  double floor = 0;  // errors closer than this differ by rounding alone

  bool beats(double error, double other) const {
    return error < other - kTie * std::abs(error) - floor;
  }

  // The lowest allowed index from `first` on whose error ties with the least, or -1.
  Index best(const Vector& errors, Index first = 0) const {
    double least = kInfinity;
    for (Index i = first; i < errors.size(); ++i)
      if (allowed[i]) least = std::min(least, errors[i]);
    for (Index i = first; least < kInfinity && i < errors.size(); ++i)
      if (allowed[i] && errors[i] < kInfinity && !beats(least, errors[i])) return i;
    return -1;
  }
};

namespace detail {

inline OffSet with_off(OffSet state, const Index* begin, const Index* end) {
  for (; begin != end; ++begin) state.switch_off(*begin);
  return state;
}

// Calls visit(i, state) with all of [begin, end) off except i: p log p steps, by halving.
template <class Visit>
void leave_one_out(const OffSet& state, const Index* begin, const Index* end, Visit& visit) {
  if (end - begin == 1) return visit(*begin, state);
  const Index* middle = begin + (end - begin) / 2;
  leave_one_out(with_off(state, middle, end), begin, middle, visit);
  leave_one_out(with_off(state, begin, middle), middle, end, visit);
}

}  // namespace detail

// Exchanges an off and an on sensor for as long as that lowers the total error.
inline Indices refine_by_swaps(const OffSet& empty, const OffRules& rules, Indices off) {
  const auto total = [&](const Indices& set) {
    return detail::with_off(empty, set.data(), set.data() + set.size()).total_error();
  };
  double current = total(off);
  for (bool improved = true; improved;) {
    std::vector<std::tuple<double, Index, Index>> offers;  // error, who comes on, who goes off
    auto visit = [&](Index back_on, const OffSet& others) {
      const Vector errors = others.errors(true);
      const Index next = rules.best(errors);
      if (next < 0 || next == back_on) return;
      const double error = others.total_error() + errors[next];
      if (rules.beats(error, current)) offers.emplace_back(error, back_on, next);
    };
    detail::leave_one_out(empty, off.data(), off.data() + off.size(), visit);
    std::sort(offers.begin(), offers.end());
    improved = false;
    for (const auto& [_, back_on, next] : offers) {  // after the first, each must prove itself anew
      if (std::count(off.begin(), off.end(), next)) continue;
      Indices trial = off;
      std::replace(trial.begin(), trial.end(), back_on, next);
      const double error = total(trial);
      if (!rules.beats(error, current)) continue;
      off = std::move(trial);
      current = error;
      improved = true;
    }
  }
  return off;
}

// The best of all sets of n_off sensors. Sets that share a beginning share its work.
inline Indices exact_optimum(const OffSet& empty, const OffRules& rules, Index n_off) {
  Indices best;
  double least = kInfinity;
  const std::function<void(const OffSet&, Index)> extend = [&](const OffSet& state, Index first) {
    const Index missing = n_off - length(state.off());
    if (missing == 1) {
      const Vector errors = state.errors(true);
      const Index last = rules.best(errors, first);
      if (last < 0 || !rules.beats(state.total_error() + errors[last], least)) return;
      least = state.total_error() + errors[last];
      best = state.off();
      return best.push_back(last);
    }
    Index left = std::count(rules.allowed.begin() + first, rules.allowed.end(), true);
    for (Index i = first; left >= missing; ++i) {
      if (!rules.allowed[i]) continue;
      --left;
      extend(detail::with_off(state, &i, &i + 1), i + 1);
    }
  };
  extend(empty, 0);
  return best;
}

}  // namespace sensorsel
