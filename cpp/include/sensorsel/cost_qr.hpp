// Column-pivoted QR with additive costs: Clark, Askham, Brunton and Kutz, "Greedy Sensor Placement
// with Cost Constraints".
#pragma once

#include "sensorsel/core/norms.hpp"

namespace sensorsel {

// min(n, r) pivots. Each has the largest distance from the span of those before it, less its cost.
inline Indices cost_qr(const Rows& modes /* (n, r) */, const Vector& costs /* (n) */) {
  const Index n = modes.rows(), r = modes.cols();
  require(costs.size() == n && costs.allFinite(), "expected one finite cost per candidate");
  const Vector norms = checked_squared_norms(modes, "modes");
  std::vector<Matrix> tiles(ceil_div(n, kTileRows));  // the residuals, by modified Gram-Schmidt
  parallel_ranges(n, kTileRows, r, [&](Index first, Index count) {
    tiles[first / kTileRows].resize(count, r);
    modes.read({first, count}, tiles[first / kTileRows]);
  });
  Vector lengths = norms.cwiseSqrt(), handicap = costs;
  Indices pivots;
  while (length(pivots) < std::min(n, r)) {
    Index j = 0;
    (lengths - handicap).maxCoeff(&j);
    pivots.push_back(j);
    handicap[j] = kInfinity;
    if (lengths[j] <= 1e-14 * std::sqrt(norms[j])) continue;
    const Vector axis = tiles[j / kTileRows].row(j % kTileRows).transpose() / lengths[j];
    parallel_ranges(n, kTileRows, 3 * r, [&](Index first, Index count) {
      Matrix& tile = tiles[first / kTileRows];
      const Vector along = tile * axis;
      tile.noalias() -= along * axis.transpose();
      lengths.segment(first, count) = row_dots(tile, tile).cwiseSqrt();
    });
  }
  return pivots;
}

}  // namespace sensorsel
