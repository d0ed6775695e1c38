// Which sensors of a network to switch off: Jiang, Bigot and Maabout's Algorithms 1 to 4, from one
// factorisation.
#pragma once

#include "sensorsel/network/search.hpp"

namespace sensorsel {

enum class OffMethod { kGreedy, kSwap, kExact };

struct OffOptions {
  bool total = false;  // score the whole set's error, not only the new sensor's as the paper does
  OffMethod method = OffMethod::kGreedy;
  Indices include = {};  // sensors that stay on
  bool weights = false;  // fill OffResult's `added` and `weights`
};

struct OffResult {
  Indices indices;            // first to go first
  std::vector<double> gains;  // the criterion's value at each step
  std::vector<double> added;  // what each step adds to the total error
  Matrix weights;             // (side, n_off): the residual of sensor s is weights.col(s)' x
};

namespace detail {

// Whether applying a waiting column to the large matrices costs less than carrying it through the
// remaining steps. Thin products run far below BLAS's best rate.
inline bool worth_flushing(const NetworkModel& model, Index steps_left) {
  return steps_left * model.depth() * (model.depth() < 4 ? 16 : 4) > model.side();
}

inline OffResult run_greedy(const NetworkModel& model, OffSet state, const OffRules& rules,
                            Index n_off, const OffOptions& options, bool may_flush) {
  OffResult result;
  for (Index step = 0; step < n_off; ++step) {
    const Vector errors = state.errors(options.total);
    const Index next = rules.best(errors);
    require(next >= 0, "the errors are not finite: use a larger ridge");
    result.indices.push_back(next);
    result.gains.push_back(errors[next]);
    if (options.weights) result.added.push_back(state.added_error(next));
    if (step + 1 == n_off && !options.weights) break;
    state.switch_off(next);
    if (may_flush && state.waiting() >= 96 && worth_flushing(model, n_off - step)) state.flush();
  }
  if (options.weights) result.weights = state.weights();
  return result;
}

}  // namespace detail

// The swap and exact methods lower the total error; the set they find is then put in greedy order.
inline OffResult switch_off_greedy(const NetworkModel& model, Index n_off,
                                   const OffOptions& options = {}) {
  require(model.lags >= 0 && model.side() > 0 && model.side() % model.depth() == 0,
          "the covariance's side must be a multiple of lags + 1");
  require(model.ridge >= 0 && model.ridge < 1e100, "ridge must be finite and >= 0");
  require_symmetric(model.covariance, "covariance");
  const Index n = model.sensors();
  if (model.kernel) {
    require(model.kernel->rows() == model.side(), "the kernel and covariance differ in size");
    require_symmetric(*model.kernel, "kernel");
  }
  if (model.separable)
    for (const auto& [pairs, size] :
         {std::pair{&model.separable->time, model.depth()}, {&model.separable->space, n}})
      require(pairs->values.size() == size && pairs->vectors.rows() == size &&
                  pairs->vectors.cols() == size,
              "the separable kernel and covariance differ in size");

  OffRules rules{std::vector<char>(n, true)};
  for (Index i = 0; i < n; ++i) {
    require(model.covariance(i, i) >= 0, "covariance has a negative variance");
    rules.floor += 1e-13 * model.covariance(i, i) / n;
  }
  for (Index i : options.include) {
    require(0 <= i && i < n, "include is out of range");
    rules.allowed[i] = false;
  }
  require(0 < n_off && n_off < n &&
              n_off <= std::count(rules.allowed.begin(), rules.allowed.end(), true),
          "n_off must be at least 1, and leave on one sensor and all of include");

  if (options.method == OffMethod::kGreedy) {
    const bool long_run = detail::worth_flushing(model, n_off);
    OffSet state(model, n_off, options.total || options.weights, !long_run);
    return detail::run_greedy(model, std::move(state), rules, n_off, options, long_run);
  }
  const OffSet empty(model, n_off, true, false);
  const auto greedy = [&] {
    return detail::run_greedy(model, empty, rules, n_off, options, false);
  };
  const Indices best = options.method == OffMethod::kExact
                           ? exact_optimum(empty, rules, n_off)
                           : refine_by_swaps(empty, rules, greedy().indices);
  rules.allowed.assign(n, false);
  for (Index i : best) rules.allowed[i] = true;
  return greedy();
}

}  // namespace sensorsel
