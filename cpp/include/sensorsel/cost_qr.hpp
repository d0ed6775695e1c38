// Column-pivoted QR with additive costs: Clark, Askham, Brunton and Kutz, "Greedy Sensor Placement
// with Cost Constraints".
#pragma once

#include "sensorsel/pivoted_qr.hpp"

namespace sensorsel {

// min(n, r) pivots. Each has the largest distance from the span of those before it, less its cost.
inline Indices cost_qr(const Rows& modes /* (n, r) */, const Vector& costs /* (n) */) {
  require(costs.size() == modes.rows(), "expected one finite cost per candidate");
  PivotedQR qr(modes, costs);
  Indices pivots;
  while (!qr.done()) pivots.push_back(qr.pivot());
  return pivots;
}

}  // namespace sensorsel
