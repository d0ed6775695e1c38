// DG: determinant greedy under independent noise (Yamada et al., Algorithm 2).
#pragma once

#include <atomic>
#include <numeric>

#include "sensorsel/core/norms.hpp"
#include "sensorsel/greedy/candidates.hpp"
#include "sensorsel/greedy/mode_space.hpp"

namespace sensorsel {
namespace detail {

// Within a phase scores only fall, so an old score is an upper bound, and a step recomputes only
// those that could win. Every score is computed from scratch, so nothing drifts.
class LazyScores {
 public:
  LazyScores(const Rows& modes, const Vector& noise_variance, const Candidates& candidates)
      : modes_(modes), noise_variance_(noise_variance), priority_(candidates.priority()),
        norms_(checked_squared_norms(modes, "modes")), bounds_(modes.rows()),
        tops_(ceil_div(modes.rows(), kBlock)), order_(tops_.size()) {
    parallel_ranges(modes.rows(), kBlock, 4, [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i) bounds_[i] = ranked(i, norms_[i]);
      tops_[first / kBlock] = bounds_.segment(first, count).maxCoeff();
    });
  }

  bool negligible(Index i, double squared_residual) const {
    return squared_residual <= modes_.resolution() * modes_.resolution() * norms_[i];
  }

  void forget() {
    bounds_.setConstant(kInfinity);
    tops_.setConstant(kInfinity);
  }

  // The best open candidate, or -1 if none scores above zero.
  Index winner(const ModeSpace& space) {
    // Early on, the span is the smaller basis to project on.
    const bool by_span = space.spanning() && space.rank() < space.w().cols();
    const ProjectedNorms direct(space.w()), spanned(space.span().leftCols(by_span * space.rank()));
    std::atomic<double> best{0};
    // Slightly below the best, to take in ties and bounds that rounding left too low.
    const auto threshold = [&] { return std::max(best * (1 - 1e-6), 1e-300); };

    const auto refresh = [&](Index block) {
      const double bar = threshold();
      if (tops_[block] < bar) return;
      const Index first = block * kBlock, size = std::min(kBlock, modes_.rows() - first);
      Index rows[kBlock + 1], count = 0;
      for (Index i = first; i < first + size; ++i) {
        rows[count] = i;
        count += bounds_[i] >= bar;
      }
      double scores[kBlock], top = 0;
      (by_span ? spanned : direct)(modes_, {0, count, rows}, scores);
      for (Index m = 0; m < count; ++m) {
        const Index i = rows[m];
        double score = by_span ? norms_[i] - scores[m] : scores[m];
        if (by_span && score < 1e-4 * norms_[i]) direct(modes_, {i, 1}, &score);  // cancellation
        if (space.spanning() && negligible(i, score)) score = 0;
        bounds_[i] = ranked(i, score);
        top = std::max(top, bounds_[i]);
      }
      tops_[block] = bounds_.segment(first, size).maxCoeff();
      for (double seen = best; seen < top && !best.compare_exchange_weak(seen, top);) {
      }
    };

    // The most promising blocks go first, to raise the bar for the rest.
    const Index leaders = std::min<Index>(8, tops_.size());
    std::iota(order_.begin(), order_.end(), 0);
    std::partial_sort(order_.begin(), order_.begin() + leaders, order_.end(),
                      [&](Index a, Index b) { return tops_[a] > tops_[b]; });
    refresh(order_[0]);
    const auto rest = std::remove_if(order_.begin() + 1, order_.end(),
                                     [&, bar = threshold()](Index b) { return tops_[b] < bar; });
    const Index pending = rest - order_.begin() - 1;
    parallel_for(pending, 64.0 * pending * modes_.cols(), [&](Index b) { refresh(order_[b + 1]); });

    if (best == 0) return -1;
    const double bar = best * (1 - kTie);
    Index block = 0;
    while (tops_[block] < bar) ++block;
    Index i = block * kBlock;
    while (bounds_[i] < bar) ++i;
    return i;
  }

 private:
  static constexpr Index kBlock = 512;

  double ranked(Index i, double score) const {
    return priority_[i] * (noise_variance_.size() > 0 ? score / noise_variance_[i] : score);
  }

  const Rows& modes_;
  const Vector &noise_variance_, &priority_;
  Vector norms_, bounds_, tops_;
  Indices order_;
};

}  // namespace detail

// Each gain is the value of (8) up to as many sensors as modes, and of (9) afterwards.
inline Selection determinant_greedy(const Rows& modes /* (n, r) */, Index n_sensors,
                                    const Vector& noise_variance = {} /* (n), or empty for 1 */,
                                    const Constraints& constraints = {}) {
  const bool white = noise_variance.size() == 0;
  require(modes.rows() > 0 && modes.cols() > 0, "modes is empty");
  require(white || (noise_variance.size() == modes.rows() && noise_variance.allFinite() &&
                    noise_variance.minCoeff() > 0),
          "noise_variance needs one positive entry per candidate");
  Candidates candidates(modes.rows(), n_sensors, constraints);
  detail::LazyScores scores(modes, noise_variance, candidates);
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
  return selection;
}

}  // namespace sensorsel
