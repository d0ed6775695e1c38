// Every kernel from plain C++, against dense algebra. The sizes leave a remainder in each block and
// register tile, because this runs under AddressSanitizer and UBSan.
#define DOCTEST_CONFIG_IMPLEMENT_WITH_MAIN
#include <doctest/doctest.h>

#include <Eigen/Dense>

#include "sensorsel/cost_qr.hpp"
#include "sensorsel/determinant_greedy.hpp"
#include "sensorsel/graph_solve.hpp"
#include "sensorsel/kernel_subset.hpp"
#include "sensorsel/lagged_covariance.hpp"
#include "sensorsel/moments.hpp"
#include "sensorsel/multi_kernel_kalman.hpp"
#include "sensorsel/split_greedy.hpp"
#include "sensorsel/switch_off_greedy.hpp"

using namespace sensorsel;
using doctest::Approx;

namespace {

Matrix eye(Index n) { return Matrix::Identity(n, n); }
Matrix inverse(const Matrix& m) { return m.llt().solve(eye(m.rows())); }
Matrix times(const Matrix& a, const Matrix& b) { return a * b; }  // compiled once
Matrix pick(const Matrix& m, const Indices& rows, const Indices& cols) { return m(rows, cols); }
bool agree(const Matrix& a, const Matrix& b) { return (a - b).norm() < 1e-6 * (1 + b.norm()); }

Matrix positive(Index n) {
  const Matrix root = Matrix::Random(n, n + 3);
  return times(root, root.transpose()) / n + 0.1 * eye(n);
}

Indices all_but(Index n, const Indices& some = {}) {
  Indices rest;
  for (Index i = 0; i < n; ++i)
    if (!std::count(some.begin(), some.end(), i)) rest.push_back(i);
  return rest;
}

Matrix rows_of(const Matrix& m, const Indices& rows) { return pick(m, rows, all_but(m.cols())); }
double sum(const std::vector<double>& values) {
  return Vector::Map(values.data(), length(values)).sum();
}

// The same values as doubles by column, as doubles by row, and as floats with gaps between them.
template <class Body> void in_every_layout(Index n, Index m, Body&& body) {
  const Eigen::MatrixXf spaced = Eigen::MatrixXf::Random(2 * n, m);
  const Rows floats(spaced.data() + 1, n, m, 2, 2 * n);
  Matrix x(n, m);
  floats.read({0, n}, x);
  const Matrix turned = x.transpose();
  for (const Rows& rows : {Rows(x), Rows(turned.data(), n, m, m, 1), floats}) body(x, rows);
}

}  // namespace

TEST_CASE("moments and lagged covariances") {
  for (const Index n : {1, 7, 37})
    in_every_layout(n, 70, [&](const Matrix& x, const Rows& rows) {
      CHECK(agree(moments(rows).mean, x.rowwise().mean()));
      Matrix lagged(2 * n, 2 * n);
      lagged_covariance(rows, 1, lagged);
      CHECK(agree(lagged.topRightCorner(n, n),
                  times(x.rightCols(69), x.leftCols(69).transpose()) / 70));
    });
}

TEST_CASE("the forward greedies") {
  for (const auto& [n, m] : {std::pair<Index, Index>{6, 9}, {263, 5}, {4099, 49}}) {
    const Index k = 6;
    in_every_layout(n, m, [&, n = n, m = m](const Matrix& x, const Rows& rows) {
      const Selection chosen = variance_greedy(rows, k, Vector::Constant(n, 0.1));
      const Matrix kept = rows_of(x, chosen.indices), cross = times(x, kept.transpose());
      const Matrix seen = inverse(times(kept, kept.transpose()) + 0.1 * eye(k));
      CHECK(sum(chosen.gains) == Approx(times(cross, seen).cwiseProduct(cross).sum()));

      Indices pivots = cost_qr(rows, Vector::Zero(n)), lazy = determinant_greedy(rows, k).indices;
      pivots.resize(std::min(k, m)), lazy.resize(pivots.size());
      CHECK(pivots == lazy);

      const Selection noisy =
          correlated_greedy(rows.columns(0, 2), k, rows.columns(2, m - 2), Vector::Ones(n));
      const Matrix part = rows_of(x, noisy.indices), modes = part.leftCols(2),
                   noise = part.rightCols(m - 2);
      const Matrix precision = inverse(times(noise, noise.transpose()) + eye(k));
      double growth = noisy.gains[0] * noisy.gains[1];
      for (Index step = 2; step < k; ++step) growth *= 1 + noisy.gains[step];
      const Eigen::Matrix2d information = times(modes.transpose(), times(precision, modes));
      CHECK(growth == Approx(information.determinant()));
      if (n > 300) return;
      const Matrix dense = times(x.rightCols(m - 2), x.rightCols(m - 2).transpose());
      CHECK(correlated_greedy_dense(rows.columns(0, 2), k, dense, Vector::Ones(n)).indices ==
            noisy.indices);
    });
  }
}

TEST_CASE("constraints") {
  const Matrix x = Matrix::Random(30, 8);
  Constraints rules{{4}, {0, 29}, Vector::Ones(30), 5};
  rules.quotas = {Indices(30, -1), {2}, {2}};
  std::fill_n(rules.quotas.region.begin() + 20, 10, 0);
  rules.spacing = {Vector::LinSpaced(30, 0, 29), 2};
  Indices chosen = variance_greedy(x, 5, {}, {}, rules).indices;
  std::sort(chosen.begin(), chosen.end());
  CHECK((chosen[2] < 20 && chosen[3] >= 20 && chosen[4] > chosen[3] + 1));
  CHECK_THROWS_AS(variance_greedy(x, 31), std::invalid_argument);
}

TEST_CASE("the split greedy's two halves") {
  const Index n = 1031;
  const Matrix x = Matrix::Random(n, 5);
  SharedState state({5, false}, {0, false}, 2, 1, {});
  Matrix scores = Matrix::Zero(n, 4), next(n, 4);
  scores.col(0) = x.rowwise().squaredNorm(), scores.col(1).setOnes();
  for (const Index expected : determinant_greedy(x, 2).indices) {
    const Indices found = find_contenders(scores, Vector::Ones(n), -1, 0, 8).indices;
    REQUIRE(found == Indices{expected});
    state.load(rows_of(x, found), Vector::Ones(1));
    CHECK(state.scores()[0] == Approx(scores(expected, 0)));
    sweep_block({x}, state.add(0), scores, next);
    scores = next;
  }
}

TEST_CASE("switching off") {
  for (const auto& [n, lags] : {std::pair<Index, Index>{2, 0}, {9, 2}, {211, 0}})
    for (const OffMethod method : {OffMethod::kGreedy, OffMethod::kSwap, OffMethod::kExact})
      for (const bool with_kernel : {false, true}) {
        if (n > 9 && (method != OffMethod::kGreedy || with_kernel)) continue;
        const Index side = n * (lags + 1);
        const Matrix a = positive(side), k = with_kernel ? positive(side) : a;
        NetworkModel model{a, lags, 0.05};
        if (with_kernel) model.kernel = k;
        const OffResult off = switch_off_greedy(model, n / 2, {true, method, {}, true});
        Indices hidden;
        for (Index lag = 0; lag <= lags; ++lag)
          for (Index i : off.indices) hidden.push_back(lag * n + i);
        const Indices on = all_but(side, hidden);
        const Matrix weights =
            times(inverse(pick(k, on, on) + 0.05 * eye(length(on))), pick(k, on, off.indices));
        CHECK(agree(rows_of(off.weights, on), -weights));
        CHECK(sum(off.gains) == Approx(times(a, off.weights).cwiseProduct(off.weights).sum()));
      }
}

TEST_CASE("kernel subsets") {
  for (const Index n : {2, 35})
    for (const SubsetMethod method :
         {SubsetMethod::kGreedy, SubsetMethod::kConvex, SubsetMethod::kRatio}) {
      const Matrix k = positive(n), c = positive(n);
      const Selection chosen = kernel_subset({k, c, 0.1}, n / 2, {}, {method}).selection;
      REQUIRE(length(all_but(n, chosen.indices)) == n - n / 2);
      if (method == SubsetMethod::kRatio) continue;
      const Indices& s = chosen.indices;
      const Matrix gain = times(pick(k, all_but(n), s), inverse(pick(k, s, s) + 0.1 * eye(n / 2)));
      const Matrix miss = eye(n) - times(gain, rows_of(eye(n), s));
      CHECK(c.trace() - sum(chosen.gains) == Approx(times(miss, c).cwiseProduct(miss).sum()));
    }
}

TEST_CASE("product graphs") {
  for (const Index steps : {1, 2, 26, 31, 45})
    for (const int kind : {0, 1, 2, 3}) {  // plain, truncated, covariates, correlated noise
      const Index nodes = 3, size = steps * nodes;
      Matrix vectors = Matrix::Random(nodes, nodes);
      for (Index j = 0; j < nodes; ++j) {
        for (Index i = 0; i < j; ++i)
          vectors.col(j) -= vectors.col(i).dot(vectors.col(j)) * vectors.col(i);
        vectors.col(j).normalize();
      }
      const Matrix basis = Matrix::NullaryExpr(size, size, [&](Index i, Index f) {
        const double angle = EIGEN_PI * (i / nodes + 0.5) * (f / nodes) / steps;
        return std::cos(angle) * std::sqrt((f / nodes ? 2.0 : 1.0) / steps) *
               vectors(i % nodes, f % nodes);
      });
      Vector y = Vector::Random(size), response = Vector::LinSpaced(size, 1, 0.1), mean(size);
      if (kind == 1) response.tail(size / 2).setZero();
      GraphProblem problem{{{steps}, {nodes, vectors.data()}}, y.data(), response.data(), 0.2};
      graph_fourier(problem.axes, false, y.data(), mean.data());
      CHECK(agree(mean, times(basis.transpose(), y)));

      Indices gaps;
      for (Index i = 1; i < size; i += 4) gaps.push_back(i), y[i] = std::nan("");
      const Matrix design = Matrix::Random(nodes, 2), between = positive(nodes);
      Covariates covariates(design, 1, 0.5, size, y.data(), nullptr);
      Autoregression correlated(0.6, inverse(between), steps, y.data());
      const Matrix noise = Matrix::NullaryExpr(size, size, [&](Index i, Index j) -> double {
        if (kind == 3)
          return std::pow(0.6, std::abs(i / nodes - j / nodes)) * between(i % nodes, j % nodes);
        return (i == j) + (kind == 2) * design.row(i % nodes).dot(design.row(j % nodes)) / 0.5;
      });
      if (kind == 2) problem.extension = &covariates;
      if (kind == 3) problem.extension = &correlated;
      CHECK(graph_solve(problem, mean.data()).converged);
      const Matrix root = basis * response.asDiagonal(),
                   prior = times(root, root.transpose()) / 0.2;
      const Indices seen = all_but(size, gaps);
      const Matrix gain =
          times(pick(prior, all_but(size), seen), inverse(pick(prior + noise, seen, seen)));
      CHECK(agree(mean, times(gain, rows_of(y, seen))));
    }
}

TEST_CASE("the Kalman filters") {
  for (const Index n : {1, 29})
    for (const int kind : {0, 1, 2}) {
      const Matrix q = positive(n), r = positive(n),
                   a = kind ? Matrix(0.5 * Matrix::Random(n, n) / n) : 0.5 * eye(n);
      const Transition::Sparse sparse = a.sparseView();
      const Transition transition = kind == 0   ? Transition(0.5)
                                    : kind == 1 ? Transition(a)
                                                : Transition(sparse);
      KrigedKalman filter({q, r, transition, 0.1}, {Vector::Zero(n), q});
      Matrix mean = Matrix::Zero(n, 1), covariance = q;
      for (Index t = 0; t < 60; ++t) {  // the set is fixed for long enough to freeze the gain
        Vector y = Vector::Random(n);
        const Indices gaps = n > 1 || t == 3 ? Indices{t < 5 ? t % n : 0} : Indices{},
                      seen = all_but(n, gaps);
        for (Index i : gaps) y[i] = std::nan("");
        filter.step(y);
        mean = times(a, mean), covariance = times(times(a, covariance), a.transpose()) + q;
        if (!seen.empty()) {
          const Matrix gain = times(pick(covariance, all_but(n), seen),
                                    inverse(pick(covariance + r + 0.1 * eye(n), seen, seen)));
          mean += times(gain, rows_of(y - mean, seen));
          covariance -= times(gain, rows_of(covariance, seen));
        }
        CHECK(agree(filter.trend(), mean));
        CHECK(filter.variance().minCoeff() >= 0);
      }
      const LearntKernel start{
          Matrix::Random(n, 3).array() + 1.5, 1, 1, 1, Vector::Unit(3, 0), Vector::Ones(n)};
      KernelLearner learner{std::make_shared<const Matrix>(eye(n)), {start, start}, 20};
      learner.learn(filter);
      filter.step(Vector::Ones(n));
      CHECK((filter.trend().allFinite() && learner.kernels[0].weights != start.weights));
    }
}

TEST_CASE("threads pause after a loss that their savings do not cover") {
  Contention ledger;
  ledger.record(1, 1.004, 0.001);
  CHECK(ledger.threads_pay(1.004));
  ledger.record(2, 2.01, 0.001);
  CHECK(!ledger.threads_pay(2.02));
  CHECK(ledger.threads_pay(2.3));
}
