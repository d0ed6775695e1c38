// The two-point greedy of Klishin et al., "Data-Induced Interactions of Sparse Sensors".
#pragma once

#include "sensorsel/core/norms.hpp"
#include "sensorsel/greedy/tiles.hpp"

namespace sensorsel {

// With g = u * weights for a row u, and a = 1 + |g|^2, each step takes the row with the largest
// log(a) less the sum, over the chosen rows s, of (g . g_s)^2 / (a a_s). A tie goes to the lowest
// index. Scores only fall, so a tile meets the chosen rows only when it could hold the winner.
inline Indices two_point_greedy(const Rows& modes /* (n, r) */, Index n_sensors,
                                const Vector& weights /* (r): the prior over the noise */) {
  constexpr int kRows = Tiles::kRows;
  const Index n = modes.rows();
  require(0 <= n_sensors && n_sensors <= n, "n_sensors exceeds the candidates");
  require(weights.size() == modes.cols() && (weights.array().abs() <= 1e100).all(),
          "expected one weight per mode, of at most 1e100");
  checked_squared_norms(modes, "modes");
  Tiles tiles(modes);
  Tiles::Columns scores(kRows, tiles.count());
  parallel_ranges(tiles.count(), 16, kRows * modes.cols(), [&](Index first, Index count) {
    for (Index t = first; t < first + count; ++t) {
      auto tile = tiles[t];
      for (Index c = 0; c < tile.cols(); ++c) tile.col(c) *= weights[c];
      const Tiles::Column a = 1 + tiles.squares(t), scale = a.sqrt().inverse();
      for (Index c = 0; c < tile.cols(); ++c) tile.col(c) *= scale;
      scores.col(t) = a.log();
    }
  });
  std::fill(scores.data() + n, scores.data() + scores.size(), -kInfinity);

  Indices sensors, met(tiles.count(), 0);
  std::vector<Vector> chosen;
  const auto top = [&](Index t) { return scores.col(t).maxCoeff(); };
  const auto update = [&](Index t) {
    for (; met[t] < length(chosen); ++met[t])
      scores.col(t) -= tiles.dot(t, chosen[met[t]]).square();
  };
  while (length(sensors) < n_sensors) {
    check_interrupt();
    const Index t = tiles.winners(top, update).front();
    const double* first = scores.col(t).data();
    const Index j = std::max_element(first, first + kRows) - scores.data();
    scores(j) = -kInfinity;
    sensors.push_back(j);
    chosen.push_back(tiles.row(j));
  }
  return sensors;
}

}  // namespace sensorsel
