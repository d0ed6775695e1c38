// Block greedy, swaps and repair from plain C++, against errors computed by elimination.
#include <doctest/doctest.h>

#include "sensorsel/repair.hpp"
#include "sensorsel/variance_swaps.hpp"

using namespace sensorsel;

namespace {

double error_by_elimination(const Matrix& factor, const Objective& aim, const Indices& rows) {
  Matrix covariance = Matrix::Identity(factor.cols(), factor.cols());
  for (Index i : rows) {
    const Vector row = factor.row(i), pulled = covariance.lazyProduct(row);
    covariance -= pulled.lazyProduct(pulled.transpose()) / (row.dot(pulled) + aim.noise[i]);
  }
  return aim.targets.cwiseProduct(covariance.lazyProduct(aim.targets)).sum();
}

}  // namespace

TEST_CASE("swaps leave no better neighbour") {
  const Index n = 301;
  const Matrix factor = Matrix::Random(n, 9);
  const Objective aim{field_targets(Rows(factor)), Vector::Constant(n, 0.5)};
  Indices uneven(n);
  for (Index i = 0; i < n; ++i) uneven[i] = i % 131;
  const Factor held = Rows(factor);
  const Factor fetched(n, 9, [&](const Indices& rows) { return exchange::gathered(factor, rows); });
  for (const Groups& groups : {Groups(n), Groups(n, uneven)})
    for (const Factor& source : {held, fetched})
      for (const Index shortlist : {20, 1000}) {
        const auto error = [&](const Indices& set) {
          return error_by_elimination(factor, aim, groups.rows_of(set));
        };
        const Indices start = block_greedy(source, aim, groups, 3).indices;
        const Selection found =
            variance_swaps(source, aim, groups, start, 3, {}, {kInfinity, 1e6, 100, shortlist});
        const double left = error(found.indices);
        CHECK(left <= error(start) * (1 + 1e-12));
        CHECK(left + found.gains[0] + found.gains[1] + found.gains[2] ==
              doctest::Approx(error({})));
        for (Index i = 0; i < groups.count(); i += 3) {
          Indices other = found.indices;
          if (std::count(other.begin(), other.end(), i)) continue;
          other[i / 3 % 3] = i;
          CHECK(error(other) >= left * (1 - 1e-6));
        }
      }
}

TEST_CASE("repair finds the only spacing that fits") {
  Constraints rules;
  rules.spacing = {Vector::LinSpaced(9, 0, 8), 1.5};
  auto found = repair(9, 5, rules, {1, 4, 7});
  REQUIRE(found);
  std::sort(found->begin(), found->end());
  CHECK(*found == Indices{0, 2, 4, 6, 8});
  CHECK(!repair(9, 6, rules, {1, 4, 7}));
}
