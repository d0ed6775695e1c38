// Which points to measure for kernel ridge regression: Coutino, Chepuri and Leus.
#pragma once

#include <random>

#include "sensorsel/subset/greedy.hpp"
#include "sensorsel/subset/ratio.hpp"
#include "sensorsel/subset/relaxation.hpp"
#include "sensorsel/subset/swaps.hpp"

namespace sensorsel {

enum class SubsetMethod { kGreedy, kConvex, kRatio };

struct SubsetOptions {
  SubsetMethod method = SubsetMethod::kGreedy;
  bool swaps = true;        // after kGreedy and kConvex
  double tolerance = 1e-4;  // of the relaxation: its certified gap over its value
  Index max_iterations = 500;
  Index trials = 16;  // randomised roundings
  std::uint64_t seed = 0;
};

struct SubsetResult {
  Selection selection;
  Relaxation relaxation;  // of kConvex
};

namespace detail {

// The best of the largest weights, and of draws in proportion to the weights.
inline Indices round_weights(const SubsetProblem& problem, const Candidates& all,
                             const Vector& weights, const SubsetOptions& options) {
  std::mt19937_64 engine(options.seed);
  Indices best;
  double least = kInfinity;
  for (Index trial = 0; trial <= options.trials; ++trial) {
    Vector keys = weights;
    for (Index i = 0; trial > 0 && i < keys.size(); ++i)  // Pareto sampling
      keys[i] *= (1 / ((engine() >> 11) * 0x1p-53 + 0x1p-54) - 1) / (1 + 1e-9 - weights[i]);
    Indices order(keys.size()), set;
    std::iota(order.begin(), order.end(), 0);
    std::stable_sort(order.begin(), order.end(),
                     [&](Index a, Index b) { return keys[a] > keys[b]; });
    Candidates candidates = all;
    for (auto next = order.begin(); !candidates.done(); candidates.take(set.back())) {
      const Index forced = candidates.forced(candidates.taken());
      while (forced < 0 && candidates.priority()[*next] == 0) ++next;
      set.push_back(forced >= 0 ? forced : *next);
    }
    const double error = SubsetFit(problem, set).error;
    if (error < least) best = set, least = error;
  }
  require(!best.empty(), "the errors are not finite: use a larger ridge");
  return best;
}

// The set in greedy order, with each point's gain.
inline Selection in_greedy_order(const SubsetProblem& problem, const Indices& include,
                                 const Indices& set) {
  Constraints only{include, {}, {}};
  std::vector<char> chosen(problem.size(), false);
  for (Index i : set) chosen[i] = true;
  for (Index i = 0; i < problem.size(); ++i)
    if (!chosen[i]) only.exclude.push_back(i);
  Candidates candidates(problem.size(), length(set), only);
  return SubsetGreedy(problem, candidates).run();
}

}  // namespace detail

// Columns are read, so column-major inputs are fastest. The ridge is at least 1e-12 of K's
// diagonal.
inline SubsetResult kernel_subset(SubsetProblem problem, Index n_sensors,
                                  const Constraints& constraints = {},
                                  const SubsetOptions& options = {}) {
  const Index n = problem.size();
  require(n > 0 && problem.kernel.cols() == n && problem.second_moment.rows() == n &&
              problem.second_moment.cols() == n,
          "kernel and second_moment must be square, and of one size");
  require(problem.ridge >= 0 && problem.ridge < 1e100, "ridge must be finite and >= 0");
  Candidates candidates(n, n_sensors, constraints);
  require(!candidates.done(), "no sensor can be chosen");
  if (options.method != SubsetMethod::kRatio) {
    require_symmetric(problem.kernel, "kernel");
    require_symmetric(problem.second_moment, "second_moment");
    if (diagonal_of(problem.kernel).minCoeff() < 0) refuse_indefinite("kernel");
    require(diagonal_of(problem.second_moment).minCoeff() >= 0,
            "second_moment has a negative diagonal");
  }
  problem.ridge = std::max({problem.ridge, 1e-12 * diagonal_of(problem.kernel).maxCoeff(), 1e-100});

  SubsetResult result;
  if (options.method == SubsetMethod::kRatio) return {greedy_ratio(problem, candidates), {}};
  Indices set;
  if (options.method == SubsetMethod::kGreedy) {
    result.selection = SubsetGreedy(problem, candidates).run();
    set = result.selection.indices;
  } else {
    require(constraints.costs.size() == 0 || constraints.budget < kInfinity,
            "with method='convex', costs need a budget");
    result.relaxation = relax(problem, Polytope(candidates, constraints), options.tolerance,
                              options.max_iterations);
    set = detail::round_weights(problem, candidates, result.relaxation.weights, options);
  }
  if (options.swaps) set = improve_by_swaps(problem, constraints, set);
  if (set != result.selection.indices)
    result.selection = detail::in_greedy_order(problem, constraints.include, set);
  return result;
}

}  // namespace sensorsel
