// DG: determinant greedy under independent noise (Yamada et al., Algorithm 2).
#pragma once

#include "sensorsel/greedy/lazy_scores.hpp"

namespace sensorsel {

// Each gain is the value of (8) up to as many sensors as modes, and of (9) afterwards.
inline Selection determinant_greedy(const Rows& modes /* (n, r) */, Index n_sensors,
                                    const Vector& noise_variance = {} /* (n), or empty for 1 */,
                                    const Constraints& constraints = {}) {
  const bool white = noise_variance.size() == 0;
  require(modes.rows() > 0 && modes.cols() > 0, "modes is empty");
  require(!modes.is_centred(), "determinant_greedy does not centre its modes");
  require(white || (noise_variance.size() == modes.rows() && noise_variance.allFinite() &&
                    noise_variance.minCoeff() > 0),
          "noise_variance needs one positive entry per candidate");
  Candidates candidates(modes.rows(), n_sensors, constraints);
  LazyScores scores(modes, noise_variance, candidates);
  ModeSpace space(modes.cols(), n_sensors);
  Selection selection;
  while (!candidates.done()) {
    check_interrupt();
    Index j = candidates.forced(candidates.taken());
    if (j < 0) j = scores.winner(space);
    if (j < 0) {
      if (selection.informative < 0) selection.informative = candidates.taken();
      if (space.finish_spanning()) {
        scores.forget();
        continue;
      }
      j = candidates.first_open();
    }
    const Vector u = modes.row(j);
    const double variance = white ? 1 : noise_variance[j];
    double score = (space.w().transpose() * u).squaredNorm();
    if (space.spanning() && scores.negligible(j, score)) score = 0;
    if (space.spanning() && score > 0) space.widen(u);
    if (space.observe(u / std::sqrt(variance))) scores.forget();
    candidates.take(j);
    selection.indices.push_back(j);
    selection.gains.push_back(score / variance);
  }
  selection.passes = scores.passes();
  return selection;
}

}  // namespace sensorsel
