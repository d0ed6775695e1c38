// Exchanges of a chosen point for another, for as long as that lowers the expected error.
#pragma once

#include <tuple>

#include "sensorsel/subset/problem.hpp"

namespace sensorsel {

// Which points the quotas and the spacing allow in place of set[place].
inline Eigen::ArrayX<bool> replacements(const Constraints& constraints, Index n, const Indices& set,
                                        Index place) {
  Eigen::ArrayX<bool> allowed = Eigen::ArrayX<bool>::Constant(n, true);
  const auto& [region, least, most] = constraints.quotas;
  Indices counts(most.size());
  for (Index i : set) {
    if (i == set[place]) continue;
    if (!region.empty() && region[i] >= 0) ++counts[region[i]];
    if (constraints.spacing.points.size() > 0)
      allowed = allowed && !constraints.spacing.too_close(i);
  }
  for (Index i = 0; i < length(region); ++i) {
    const Index from = region[set[place]], to = region[i];
    if (from != to &&
        ((from >= 0 && counts[from] < least[from]) || (to >= 0 && counts[to] >= most[to])))
      allowed[i] = false;
  }
  return allowed;
}

// No exchange takes the total cost above the budget or, with no budget, above what it was.
inline Indices improve_by_swaps(const SubsetProblem& problem, const Constraints& constraints,
                                Indices set) {
  const Index n = problem.size(), count = length(set);
  const Vector costs = constraints.costs.size() > 0 ? constraints.costs : Vector::Zero(n);
  const double allowance =
      (constraints.budget < kInfinity ? constraints.budget : costs(set).sum()) * (1 + 1e-12);
  const double floor = 1e-12 * diagonal_of(problem.second_moment).sum();
  const auto beats = [&](double error, double other) { return error < other * (1 - kTie) - floor; };
  Matrix kernel, moment;
  for (bool improved = count < n; improved;) {
    const SubsetFit fit(problem, set);
    fit.conditionals(problem, kernel, moment);
    const SubsetScores scores(kernel, moment);
    Vector open_costs = costs;
    open_costs(set).setConstant(kInfinity);
    open_costs(constraints.exclude).setConstant(kInfinity);
    const double spare = allowance - costs(set).sum();

    // Taking a point out is a rank-one update too, along its column of inv(lower).
    const Matrix axes = invert_lower(fit.lower).colwise().normalized();
    std::vector<std::tuple<double, Index, Index>> offers(count,
                                                         {kInfinity, 0, 0});  // error, place, point
    for (Index first = length(constraints.include); first < count; first += 128) {
      const Index size = std::min<Index>(128, count - first);
      const auto along = axes.middleCols(first, size);
      const Matrix pulled = fit.omega * along;
      const Matrix shift =
          0.5 * (along * along.cwiseProduct(pulled).colwise().sum().asDiagonal() - pulled);
      Matrix u(n, size), g(n, size), ku(n, size), crossed(n, size);
      parallel_gemm(1, fit.u, blas::kPlain, along, 0, u);
      parallel_gemm(1, fit.g, blas::kPlain, along, 0, g);
      parallel_gemm(1, fit.u, blas::kPlain, shift, 1, g);
      parallel_gemm(1, kernel, blas::kPlain, u, 0, ku);
      parallel_gemm(1, kernel, blas::kPlain, g, 0, crossed);
      parallel_gemm(1, moment, blas::kPlain, u, 1, crossed);
      parallel_for(size, 8.0 * u.size(), [&](Index s) {
        SubsetScores without = scores;
        without.update(1, u.col(s), g.col(s), ku.col(s), crossed.col(s));
        const Vector gains = (open_costs.array() <= spare + costs[set[first + s]] &&
                              replacements(constraints, n, set, first + s))
                                 .select(without.gains(problem.ridge), -kInfinity);
        const Index next = first_best(gains, floor);
        if (next >= 0)
          offers[first + s] = {fit.error + 2 * u.col(s).dot(g.col(s)) - gains[next], first + s,
                               next};
      });
    }

    std::sort(offers.begin(), offers.end());
    improved = false;
    double current = fit.error;
    for (const auto& [promised, place, next] : offers) {  // each must prove itself anew
      if (!beats(promised, fit.error)) break;
      Indices trial = set;
      trial[place] = next;
      if (std::count(set.begin(), set.end(), next) || costs(trial).sum() > allowance) continue;
      if (!replacements(constraints, n, set, place)[next]) continue;
      const double error = SubsetFit(problem, trial).error;
      if (!beats(error, current)) continue;
      set = std::move(trial);
      current = error;
      improved = true;
    }
  }
  return set;
}

}  // namespace sensorsel
