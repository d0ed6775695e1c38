// The kernels that add sensors, or exchange them.
#include "measure.hpp"
#include "sensorsel/block_greedy.hpp"
#include "sensorsel/correlated_greedy.hpp"
#include "sensorsel/cost_qr.hpp"
#include "sensorsel/covariance_greedy.hpp"
#include "sensorsel/determinant_greedy.hpp"
#include "sensorsel/pivoted_qr.hpp"
#include "sensorsel/repair.hpp"
#include "sensorsel/split_greedy.hpp"
#include "sensorsel/two_point_greedy.hpp"
#include "sensorsel/variance_greedy.hpp"
#include "sensorsel/variance_swaps.hpp"

namespace bench {
namespace {

const Sizes kModes{{"sites", "modes", "sensors"},
                   {{2000, 10, 10}, {100000, 50, 50}, {1000000, 50, 50}}};
const Sizes kFactors{{"sites", "columns", "sensors"},
                     {{2000, 30, 8}, {10000, 200, 20}, {44219, 520, 40}}};
const Sizes kSquares{{"sites", "sensors"}, {{100, 8}, {1000, 40}, {4000, 100}}};

// A matrix with a row for each site, and how many of them to choose.
template <class Real> struct Choice {
  Dense<Real> rows;
  Index n, k;
  double pass;  // the operations of its product with one vector

  explicit Choice(const State& state)
      : rows(gaussian<Real>(state.range(0), state.range(1))), n(rows.rows()), k(state.range(2)),
        pass(2.0 * rows.size()) {}
};

template <class Real> void DeterminantGreedy(State& state) {
  const Choice<Real> c(state);
  measure(state, bytes(c.rows), c.k * c.pass, [&] { return determinant_greedy(c.rows, c.k); });
}

template <class Real> void CostQR(State& state) {
  const Choice<Real> c(state);
  const Vector costs = Vector::LinSpaced(c.n, 0, 1);
  measure(state, bytes(c.rows), c.rows.cols() * c.pass, [&] { return cost_qr(c.rows, costs); });
}

template <class Real> void Pivots(State& state) {
  const Choice<Real> c(state);
  measure(state, bytes(c.rows), c.k * c.pass, [&] {
    PivotedQR qr(c.rows);
    Index last = 0;
    for (Index step = 0; step < c.k; ++step) last = qr.pivot();
    return last;
  });
}

template <class Real> void TwoPointGreedy(State& state) {
  const Choice<Real> c(state);
  const Vector weights = Vector::Ones(c.rows.cols());
  measure(state, bytes(c.rows), c.k * c.pass,
          [&] { return two_point_greedy(c.rows, c.k, weights); });
}

// The first ten columns are the modes, and the others the noise's factor.
template <class Real> void CorrelatedGreedy(State& state) {
  const Choice<Real> c(state);
  const Rows all(c.rows), modes = all.columns(0, 10), noise = all.columns(10, all.cols() - 10);
  measure(state, bytes(c.rows), 2 * c.k * c.pass,
          [&] { return correlated_greedy(modes, c.k, noise); });
}

template <class Real> void CorrelatedGreedyDense(State& state) {
  const Index n = state.range(0), k = state.range(1);
  const Dense<Real> modes = gaussian<Real>(n, 10), noise = covariance<Real>(n, 20);
  measure(state, bytes(modes, noise), 1.0 * n * k * (k + 40),
          [&] { return correlated_greedy_dense(modes, k, noise); });
}

template <class Real> void VarianceGreedy(State& state) {
  const Choice<Real> c(state);
  measure(state, bytes(c.rows), (1.5 * c.rows.cols() + 2 * c.k) * c.pass,
          [&] { return variance_greedy(c.rows, c.k); });
}

void CovarianceGreedy(State& state) {
  const Index n = state.range(0), k = state.range(1);
  const Matrix among = covariance(n, 20);
  const Vector noise = Vector::LinSpaced(n, 0.1, 0.2), weights = Vector::Ones(n);
  measure(state, bytes(among), 2.0 * n * n * k,
          [&] { return covariance_greedy(among, k, noise, weights).value(); });
}

template <class Real> Objective whole_field(const Choice<Real>& c) {
  return {field_targets(Rows(c.rows)), Vector::Ones(c.n)};
}

// In groups of two sites.
template <class Real> void BlockGreedy(State& state) {
  const Choice<Real> c(state);
  Indices labels(c.n);
  for (Index i = 0; i < c.n; ++i) labels[i] = i / 2;
  const Groups pairs(c.n, labels);
  const Objective aim = whole_field(c);
  measure(state, bytes(c.rows), (c.rows.cols() + 4 * c.k) * c.pass,
          [&] { return block_greedy(Rows(c.rows), aim, pairs, c.k); });
}

// One shortlist and its descent, from the greedy's set. The operations are the shortlist's.
template <class Real> void VarianceSwaps(State& state) {
  const Choice<Real> c(state);
  const Objective aim = whole_field(c);
  const Indices start = variance_greedy(c.rows, c.k, aim.noise).indices;
  measure(state, bytes(c.rows), (c.rows.cols() + 2 * c.k) * c.pass, [&] {
    return variance_swaps(Rows(c.rows), aim, Groups(c.n), start, c.k, {}, {kInfinity, 0, 1});
  });
}

// The holder's half of a step of DG: one sweep, and the search for the contenders.
template <class Real> void SplitStep(State& state) {
  const Choice<Real> c(state);
  SharedState shared({c.rows.cols(), sizeof(Real) == 4}, {0, false}, c.k, 1, {});
  Matrix scores = Matrix::Zero(c.n, 4), next(c.n, 4), first(1, c.rows.cols());
  scores.col(0) = c.rows.template cast<double>().rowwise().squaredNorm(), scores.col(1).setOnes();
  Rows(c.rows).read({0, 1}, first);
  shared.load(first, Vector::Ones(1));
  const Step step = shared.add(0);
  const Vector priority = Vector::Ones(c.n);
  measure(state, bytes(c.rows, scores, next), c.pass, [&] {
    sweep_block({c.rows}, step, scores, next);
    return find_contenders(next, priority, -1, 0, 8);
  });
}

// Points on a line, whose spacing leaves room for one set only. The picks are a dead end. The
// search may give up, which `found` shows.
void RepairOfSpacing(State& state) {
  const Index k = state.range(0), n = 2 * k - 1;
  Constraints rules;
  rules.spacing = {Vector::LinSpaced(n, 0, n - 1), 1.5};
  Indices picks;
  for (Index i = 1; i < n; i += 3) picks.push_back(i);
  const auto found = [&] { return repair(n, k, rules, picks).has_value(); };
  measure(state, bytes(rules.spacing.points), 3.0 * n * k, found);
  state.counters["found"] = found();
}

IN_BOTH(DeterminantGreedy, kModes);
IN_BOTH(CostQR, kModes);
IN_BOTH(Pivots, kModes);
IN_BOTH(TwoPointGreedy, kModes);
IN_BOTH(SplitStep, kModes);
IN_BOTH(CorrelatedGreedy, kFactors);
IN_BOTH(VarianceGreedy, kFactors);
IN_BOTH(BlockGreedy, kFactors);
IN_BOTH(VarianceSwaps, kFactors);
IN_BOTH(CorrelatedGreedyDense, kSquares);
IN_DOUBLE(CovarianceGreedy, kSquares);
IN_DOUBLE(RepairOfSpacing, (Sizes{{"sensors"}, {{5}, {20}, {50}}}));

}  // namespace
}  // namespace bench
