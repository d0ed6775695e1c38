// The posterior mean of a partly observed signal on a product graph: (4.18) and (4.34) of "Bayesian
// Reconstruction and Regression over Networks".
#pragma once

#include <functional>
#include <optional>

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

class GraphIteration {
 public:
  // `reach` scales the extension's block, so that it counts like the other in the residual's norm.
  GraphIteration(GraphSystem& system, double* signal, Index extras, double reach)
      : system_(system), signal_(signal), size_(system.size()), z_(size_), r_(size_), p_(size_),
        reach_(reach), tail_(extras, 4), extra_(extras) {
    tail_.col(3).setConstant(reach);
  }

  // Starts at zero, and returns the norm of the right-hand side.
  double start_cold() {
    extra_.setZero();
    system_.analyse_misfit(nullptr, 0, extra_);
    elements([](Index i, auto& v, double&, double&) { v.z[i] = v.p[i] = 0; });
    return residual_from_spectrum();
  }

  // One stationary step from `guess`, which needs no division by G.
  double start_warm(const double* guess, const Vector& extra, double rho) {
    system_.analyse_misfit(guess, rho, extra_ = extra);
    elements([=](Index i, auto& v, double&, double&) {
      v.z[i] = v.g[i] * v.s[i] / (v.gamma + rho * v.g[i] * v.g[i]);
    });
    tail_.col(0) = extra / reach_;
    return true_residual();
  }

  double true_residual() {
    write_signal();
    system_.analyse_misfit(signal_, 0, extra_);
    return residual_from_spectrum();
  }

  // Returns the extension's unknowns.
  const Vector& write_signal() {
    elements([](Index i, auto& v, double&, double&) { v.s[i] = v.g[i] * v.z[i]; });
    system_.to_signal();
    return extra_;
  }

  // Iterates until keep_going(the updated residual's norm) says no.
  template <class KeepGoing> void run(double rho, bool conjugate, KeepGoing&& keep_going) {
    rho_ = rho;
    const auto scaled = [](Index i, auto& v) {
      return v.r[i] / (v.gamma + v.rho * v.g[i] * v.g[i]);
    };
    const auto applied = [](Index i, auto& v) { return v.gamma * v.p[i] + v.g[i] * v.s[i]; };
    double energy =
        elements([=](Index i, auto& v, double& sum, double&) { sum += v.r[i] * scaled(i, v); })[0];
    for (double momentum = 0;;) {
      elements([=](Index i, auto& v, double&, double&) {
        const double p = scaled(i, v) + momentum * v.p[i];
        v.p[i] = p;
        v.s[i] = v.g[i] * p;
      });
      system_.weigh(extra_);
      double step = 1;
      if (conjugate)
        step = energy / elements([=](Index i, auto& v, double& sum, double&) {
                 sum += v.p[i] * applied(i, v);
               })[0];
      if (!(step > 0 && step < kInfinity)) return;
      const auto [squares, next] = elements([=](Index i, auto& v, double& plain, double& weighted) {
        const double r = v.r[i] - step * applied(i, v);
        v.z[i] += step * v.p[i];
        v.r[i] = r;
        plain += r * r;
        weighted += r * scaled(i, v);
      });
      if (!keep_going(std::sqrt(squares))) return;
      momentum = conjugate ? next / energy : 0;
      energy = next;
    }
  }

 private:
  struct Arrays {
    double *z, *r, *p, *s;  // solution, residual, direction, and the system's spectrum
    const double* g;
    double gamma, rho;
  };

  template <class Body> std::array<double, 2> elements(Body body) {
    const auto over = [&](Index size, const Arrays v) {
      return for_elements(size, [=](Index i, double& a, double& b) { body(i, v, a, b); });
    };
    const auto sums = over(size_, {z_.data(), r_.data(), p_.data(), system_.spectrum(),
                                   system_.response(), system_.gamma(), rho_});
    const Index count = extra_.size();
    if (count == 0) return sums;
    double* tail = tail_.data();
    const auto more =
        over(count, {tail, tail + count, tail + 2 * count, extra_.data(), tail + 3 * count, 0, 1});
    return {sums[0] + more[0], sums[1] + more[1]};
  }

  double residual_from_spectrum() {
    return std::sqrt(elements([](Index i, auto& v, double& squares, double&) {
      const double r = v.g[i] * v.s[i] - v.gamma * v.z[i];
      v.r[i] = r;
      squares += r * r;
    })[0]);
  }

  GraphSystem& system_;
  double* signal_;
  Index size_;
  Buffer z_, r_, p_;
  double reach_, rho_ = 0;
  Matrix tail_;   // the extension's z, r, p and g
  Vector extra_;  // and its s
};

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
    iteration.emplace(system.emplace(problem, kept, signal), signal, extras,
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

  // Updated residuals drift from the true one, which alone decides. Stop if it no longer falls.
  const double goal = options.tolerance * scale - neglected;
  for (double before = kInfinity;
       norm > goal && norm < 0.9 * before && result.iterations < options.max_iterations;) {
    before = norm;
    iteration->run(rho, !stationary, [&](double updated) {
      ++result.iterations;
      if (options.progress) options.progress(result.iterations, updated / scale);
      return updated > std::max(0.99 * goal, 1e-17 * scale) &&
             result.iterations < options.max_iterations;
    });
    norm = iteration->true_residual();
  }
  const Vector& extra = iteration->write_signal();
  if (extension) result.extra = extension->unscaled(extra);
  result.residual = (norm + neglected) / scale;
  result.converged = norm <= goal;
  return result;
}

}  // namespace sensorsel
