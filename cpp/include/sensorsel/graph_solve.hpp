// The posterior mean of a partly observed signal on a product graph: (4.18) and (4.34) of "Bayesian
// Reconstruction and Regression over Networks".
#pragma once

#include <functional>
#include <optional>

#include "sensorsel/product/iteration.hpp"
#include "sensorsel/product/truncation.hpp"

namespace sensorsel {

// All three iterate on the same system, scaling residuals by 1 / (gamma + rho G^2).
enum class GraphSolver {
  kAuto,
  kSim,  // Algorithm 1: plain steps, with rho the largest weight
  kCg,   // Algorithm 2: conjugate gradients, with rho = 0
  kPcg,  // conjugate gradients, with rho the mean weight
};

struct GraphSolveOptions {
  GraphSolver solver = GraphSolver::kAuto;
  double tolerance = 1e-8;  // on the residual's norm over the right-hand side's
  Index max_iterations = 10000;
  const double* start = nullptr;  // a signal near the solution
  std::function<void(Index iteration, double residual)> progress = {};
  Vector start_extra = {};  // with `start`: the extension's unknowns, or empty for zero
};

struct GraphSolveResult {
  GraphSolver solver;
  Index iterations = 0;
  double residual = 0;  // computed afresh from the solution, plus the bound on dropped frequencies
  bool converged = true;
  Vector extra = {};  // the extension's unknowns
};

namespace detail {

// The extra scaling assumes that the data pins down every frequency that the prior leaves free.
// With far more free frequencies than observations, most eigenvalues are already gamma, and the
// scaling would only spread them out. The stationary method never takes fewer steps than either.
inline GraphSolver choose_solver(const GraphSystem& system, const ProblemSurvey& survey) {
  const double free =
      for_elements(system.size(), [g = system.response(), gamma = system.gamma(),
                                   rho = survey.mean_weight](Index i, double& sum, double&) {
        sum += rho * g[i] * g[i] / (gamma + rho * g[i] * g[i]);
      })[0];
  return free > 2 * survey.observed ? GraphSolver::kCg : GraphSolver::kPcg;
}

inline constexpr double kFloatReach = 3e-5;  // how far a residual may fall on steps in float alone

// Steps in float move half the bytes. They pay on a large system whose numbers are moderate, and
// whose condition leaves float some digits. Their rounding can add iterations, so the budget must
// be twice what conjugate gradients need, at worst, to make the residual `fall` by that factor.
inline bool suits_float(const GraphProblem& problem, const ProblemSurvey& survey, double fall,
                        Index budget) {
  const auto moderate = [](double x) { return 1e-6 < x && x < 1e6; };
  const double condition = survey.largest_weight * survey.reach * survey.reach / problem.gamma;
  const double root = std::sqrt(1 + condition), worst = 1 + root / 2 * std::log(2 * root * fall);
  return !problem.extension && problem.size() >= 1 << 15 && moderate(survey.reach) &&
         moderate(survey.largest_weight) && 1e-3 < condition && condition < 1e6 &&
         budget >= 2 * worst;
}

}  // namespace detail

// Writes the mean, without any extension's part, into `signal`, which must not overlap the inputs.
inline GraphSolveResult graph_solve(const GraphProblem& problem, double* signal,
                                    const GraphSolveOptions& options = {}) {
  require(!problem.axes.empty() && problem.size() > 0, "the product is empty");
  require(options.tolerance > 0, "the tolerance must be positive");
  const ProblemSurvey survey(problem);
  GraphSolveResult result{options.solver == GraphSolver::kAuto ? GraphSolver::kPcg
                                                               : options.solver};
  Extension* const extension = problem.extension;
  const Index extras = extension ? extension->size() : 0;
  require(!extension || options.solver != GraphSolver::kSim,
          "solver='sim' takes neither covariates per node nor correlated noise");
  require(options.start_extra.size() == 0 || options.start_extra.size() == extras,
          "start_extra needs one value per unknown of the extension");
  result.extra.setZero(extras);
  if (survey.ceiling == 0) {
    std::fill_n(signal, problem.size(), 0.0);
    return result;
  }

  // The box depends on the right-hand side's norm, so guess that, and start again if it is less.
  std::optional<GraphSystem> system;
  std::optional<detail::GraphIteration> iteration;
  double scale = 0.1 * survey.ceiling, norm, neglected;
  do {
    const auto [kept, bound] = survey.box(0.1 * options.tolerance * scale);
    iteration.reset();
    iteration.emplace(system.emplace(problem, kept, signal), extras,
                      survey.reach * std::sqrt(survey.mean_weight));
    norm = iteration->start_cold();
    scale = std::max(norm, 1e-6 * survey.ceiling);  // any less, and it is mostly rounding
    neglected = bound;
  } while (neglected > 0.2 * options.tolerance * scale);

  if (options.solver == GraphSolver::kAuto) result.solver = detail::choose_solver(*system, survey);
  const bool stationary = result.solver == GraphSolver::kSim;
  const double rho = stationary ? survey.largest_weight
                                : (result.solver == GraphSolver::kPcg ? survey.mean_weight : 0.0);
  if (options.start_extra.size() > 0) result.extra = extension->scaled(options.start_extra);
  if (options.start)
    norm = iteration->start_warm(options.start, result.extra, survey.largest_weight);

  // Updated residuals drift from the true one, which alone decides. In float they are replaced by
  // it before the drift matters; if it did all the same, double takes over. Stop if it no longer
  // falls.
  const double goal = options.tolerance * scale - neglected;
  bool single =
      !stationary && detail::suits_float(problem, survey, norm / goal, options.max_iterations);
  bool resume = false;
  while (norm > goal && result.iterations < options.max_iterations) {
    const double before = norm, enough = std::max({0.99 * goal, 1e-17 * scale,
                                                   single ? detail::kFloatReach * norm : 0});
    double updated = 0;
    const auto keep_going = [&](double latest) {
      updated = latest;
      ++result.iterations;
      if (options.progress) options.progress(result.iterations, updated / scale);
      return updated > enough && result.iterations < options.max_iterations;
    };
    if (single) {
      iteration->run<float>(rho, true, resume, keep_going);
    } else {
      iteration->run<double>(rho, !stationary, false, keep_going);
    }
    norm = iteration->true_residual();
    if (!single && !(norm < 0.9 * before)) break;
    resume = single = single && norm < 2 * updated;
  }
  const Vector& extra = iteration->write_signal();
  if (extension) result.extra = extension->unscaled(extra);
  result.residual = (norm + neglected) / scale;
  result.converged = norm <= goal;
  return result;
}

}  // namespace sensorsel
