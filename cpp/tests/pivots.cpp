// The kernels of the drop-in's GQR and TPGR, against their definitions.
#include <doctest/doctest.h>

#include <memory>

#include "sensorsel/pivoted_qr.hpp"
#include "sensorsel/two_point_greedy.hpp"

using namespace sensorsel;

TEST_CASE("pivots keep to their bans") {
  for (const Index n : {9, 64, 2051}) {
    Matrix x = Matrix::Random(n, 5);
    PivotedQR qr(x);
    const auto allowed = std::make_unique<bool[]>(n);
    for (Index step = 0; !qr.done(); ++step) {
      Vector lengths(n);
      for (Index i = 0; i < n; ++i) {
        allowed[i] = (i + step) % 2;
        lengths[i] = allowed[i] * x.row(i).norm();
      }
      Index best = 0;
      lengths.maxCoeff(&best);
      CHECK(qr.pivot(allowed.get()) == best);
      const Vector axis = x.row(best).normalized();
      for (Index i = 0; i < n; ++i) x.row(i) -= x.row(i).dot(axis) * axis.transpose();
    }
    CHECK_THROWS(qr.pivot());
  }
}

TEST_CASE("the two-point greedy") {
  for (const Index n : {9, 64, 2051}) {
    const Matrix x = Matrix::Random(n, 5), g = 3 * x;
    const auto a = [&](Index i) { return 1 + g.row(i).squaredNorm(); };
    Vector scores(n);
    for (Index i = 0; i < n; ++i) scores[i] = std::log(a(i));
    for (const Index j : two_point_greedy(x, 9, Vector::Constant(5, 3))) {
      CHECK(scores[j] == scores.maxCoeff());
      for (Index i = 0; i < n; ++i) scores[i] -= std::pow(g.row(i).dot(g.row(j)), 2) / a(i) / a(j);
      scores[j] = -kInfinity;
    }
  }
}
