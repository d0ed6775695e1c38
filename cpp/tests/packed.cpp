// The kernels on packed copies, against Eigen, at sizes that leave every kind of remainder.
#include <doctest/doctest.h>

#include "sensorsel/core/panels.hpp"
#include "sensorsel/greedy/compact_rows.hpp"
#include "sensorsel/kalman/tiled_symmetric.hpp"

using namespace sensorsel;

TEST_CASE("a symmetric update keeps to its triangle") {
  for (const Index n : {1, 8, 23, 24, 61})
    for (const Index depth : {0, 5, 259}) {
      const Matrix w = Matrix::Random(n, depth);
      Matrix c = Matrix::Random(n, n), expected = c;
      for (Index j = 0; j < n; ++j)
        for (Index i = j; i < n; ++i) expected(i, j) = 3 * c(i, j) - w.row(i).dot(w.row(j));
      Panels panels;
      panels.assign(w);
      TiledSymmetric tiled;
      tiled.assign(3 * c);
      tiled.downdate(panels);
      update_symmetric(-1, panels, 3, c);
      CHECK((c - expected).cwiseAbs().maxCoeff() < 1e-12);
      expected = expected.selfadjointView<Eigen::Lower>();
      CHECK((tiled.dense() - expected).cwiseAbs().maxCoeff() < 1e-12);
    }
}

TEST_CASE("compact products keep to their error bound") {
  for (const Index cols : {1, 49, 1000})
    for (const bool by_rows : {false, true}) {
      const Index n = 75;
      Matrix x = Matrix::Random(n, cols), v = Matrix::Random(cols, 8), found(n, 8);
      // The worst case: sums that only grow, of entries that all round down by nearly a half.
      x.row(0).setConstant(32766.499)[0] = 32767;
      v.col(0).setOnes();
      x.row(1) *= 1e45, x.row(2) *= 1e-200, x.row(3) *= 0;
      v.col(1) *= 1e-60, v.col(2) *= 1e60;
      const Matrix transposed = x.transpose();
      Vector norms;
      const CompactRows compact(by_rows ? Rows(transposed.data(), n, cols, cols, 1) : Rows(x), "x",
                                norms);
      compact.multiply(0, CompactRows::Weights(v), found);
      for (Index i = 0; i < n; ++i) {
        CHECK(std::abs(norms[i] - x.row(i).squaredNorm()) <= 1e-12 * norms[i]);
        CHECK(compact.units()[i] <= std::max(x.row(i).cwiseAbs().maxCoeff(), 1e-150) / 32766);
        for (Index r = 0; r < 8; ++r)
          CHECK(std::abs(found(i, r) - x.row(i).dot(v.col(r))) <
                compact.units()[i] * v.col(r).lpNorm<1>());
      }
    }
}
