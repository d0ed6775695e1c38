// Variance greedy for candidates of several rows, and for targets other than the sites.
#pragma once

#include "sensorsel/exchange/state.hpp"
#include "sensorsel/greedy/candidates.hpp"

namespace sensorsel {
namespace exchange {

// The constraints number the pool's candidates; the result has their numbers among all.
inline Selection greedy(const Problem& problem, const Pool& pool, Index n_sensors,
                        const Constraints& constraints) {
  Candidates candidates(pool.count(), n_sensors, constraints);
  Products products(problem, pool);
  double work = 0;
  State state(problem, pool, products, work, {}, n_sensors, false);
  Scores::Scratch scratch;
  Selection selection;
  while (!candidates.done()) {
    check_interrupt();
    if (state.stale() && std::isfinite(state.error())) state.refresh();
    const bool alive = std::isfinite(state.error());
    Vector gains = Vector::Zero(pool.count());
    if (alive) gains = state.gains(nullptr, scratch);
    for (double& gain : gains) gain = gain > 1e-11 * problem.total ? gain : 0;
    Index j = candidates.forced(candidates.taken());
    if (j < 0) {
      const Vector scores = gains.cwiseProduct(candidates.priority());
      const double best = scores.maxCoeff();
      if (best == 0 && selection.informative < 0) selection.informative = candidates.taken();
      for (j = candidates.first_open(); scores[j] < best * (1 - kTie);) ++j;
    }
    candidates.take(j);
    selection.indices.push_back(pool.ids[j]);
    selection.gains.push_back(gains[j]);
    if (alive && !candidates.done()) state.add(j);
  }
  return selection;
}

}  // namespace exchange

// Each step adds the candidate that lowers the objective's error most. `n_sensors`, the constraints
// and the result count candidates, not rows.
inline Selection block_greedy(const Factor& factor, const Objective& objective,
                              const Groups& groups, Index n_sensors,
                              const Constraints& constraints = {}) {
  const exchange::Problem problem(factor, objective, groups);
  return exchange::greedy(problem, problem.pool(exchange::run_of(0, groups.count())), n_sensors,
                          constraints);
}

}  // namespace sensorsel
