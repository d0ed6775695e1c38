// The per-candidate half of DG.
#pragma once

#include <atomic>
#include <numeric>

#include "sensorsel/core/norms.hpp"
#include "sensorsel/core/projected_norms.hpp"
#include "sensorsel/greedy/candidates.hpp"
#include "sensorsel/greedy/mode_space.hpp"

namespace sensorsel {

// Within a phase scores only fall, so an old score is an upper bound, and a step recomputes only
// those that could win. Every score is computed from scratch, so nothing drifts.
class LazyScores {
 public:
  LazyScores(const Rows& modes, const Vector& noise_variance, const Candidates& candidates)
      : modes_(modes), noise_variance_(noise_variance), priority_(candidates.priority()),
        norms_(checked_squared_norms(modes, "modes")), bounds_(modes.rows()),
        tops_(ceil_div(modes.rows(), kBlock)), order_(tops_.size()) {
    parallel_ranges(modes.rows(), 64 * kBlock, 4, [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i) bounds_[i] = ranked(i, norms_[i]);
      for (Index i = first; i < first + count; i += kBlock) summarise(i / kBlock);
    });
  }

  bool negligible(Index i, double squared_residual) const {
    return squared_residual <= modes_.resolution() * modes_.resolution() * norms_[i];
  }

  // The score has changed its meaning, so old ones bound nothing.
  void forget() { bounded_ = false; }
  Index passes() const { return passes_; }

  // The best open candidate, or -1 if none scores above zero.
  Index winner(const ModeSpace& space) {
    // Scattered rows wait on memory, and more are needed at each step. Once they have cost a good
    // part of a pass, a pass is cheaper: it makes every bound tight again.
    const Index allowance = 4096 + modes_.rows() / (modes_.col_stride() == 1 ? 16 : 96);
    const Scorer scorer(space, false);
    double best = bounded_ ? refresh_leaders(scorer, allowance) : -1;
    if (best < 0) {
      refresh_all(Scorer(space, true));
      best = refresh_leaders(scorer, std::numeric_limits<Index>::max());
    }
    if (best == 0) return -1;
    const double bar = best * (1 - kTie);
    Index block = 0;
    while (tops_[block] < bar) ++block;
    Index i = block * kBlock;
    while (bounds_[i] < bar) ++i;
    return i;
  }

 private:
  static constexpr Index kBlock = 64, kBatch = 256;

  struct Scorer {
    Scorer(const ModeSpace& space, bool many)
        : spanning(space.spanning()), by_span(spanning && space.rank() < space.w().cols()),
          direct(space.w(), many && !by_span),
          spanned(space.span().leftCols(by_span ? space.rank() : 0), many) {}

    bool spanning;
    bool by_span;  // early on, the span is the smaller basis to project on
    ProjectedNorms direct, spanned;
  };

  double ranked(Index i, double score) const {
    return priority_[i] * (noise_variance_.size() > 0 ? score / noise_variance_[i] : score);
  }

  Index end_of(Index block) const { return std::min(modes_.rows(), (block + 1) * kBlock); }

  void summarise(Index block) {
    tops_[block] = bounds_.segment(block * kBlock, end_of(block) - block * kBlock).maxCoeff();
  }

  // Rescores at most kBatch rows, and returns the best of them.
  double refresh(const Scorer& scorer, RowSet set) {
    double scores[kBatch], top = 0;
    (scorer.by_span ? scorer.spanned : scorer.direct)(modes_, set, scores);
    for (Index m = 0; m < set.count; ++m) {
      const Index i = set[m];
      double score = scorer.by_span ? norms_[i] - scores[m] : scores[m];
      if (scorer.by_span && score < 1e-4 * norms_[i]) scorer.direct(modes_, {i, 1}, &score);
      if (scorer.spanning && negligible(i, score)) score = 0;
      bounds_[i] = ranked(i, score);
      top = std::max(top, bounds_[i]);
      if (m + 1 == set.count || set[m + 1] / kBlock != i / kBlock) summarise(i / kBlock);
    }
    return top;
  }

  // The same for whole blocks. Rows that need no special care are handled side by side.
  void refresh_run(const Scorer& scorer, Index first, Index count) {
    if (scorer.spanning || noise_variance_.size() > 0) {
      refresh(scorer, {first, count});
      return;
    }
    scorer.direct(modes_, {first, count}, &bounds_[first]);
    bounds_.segment(first, count).array() *= priority_.segment(first, count).array();
    for (Index i = first; i < first + count; i += kBlock) summarise(i / kBlock);
  }

  void refresh_all(const Scorer& scorer) {
    constexpr Index kRun = 3 * kBlock;  // whole blocks, and whole register tiles
    parallel_ranges(modes_.rows(), 32 * kRun, modes_.cols(), [&](Index first, Index count) {
      for (Index at = first; at < first + count; at += kRun)
        refresh_run(scorer, at, std::min(kRun, first + count - at));
    });
    bounded_ = true;
    scattered_ = 0;
    ++passes_;
  }

  // Rescores whoever could win and returns the best score, or -1 if that overran the allowance.
  double refresh_leaders(const Scorer& scorer, Index allowance) {
    std::atomic<double> best{0};
    // Slightly below the best, to take in ties and bounds that rounding left too low.
    const auto threshold = [&] { return std::max(best * (1 - 1e-6), 1e-300); };
    const auto visit = [&](Index first, Index count, bool leaders_only) {
      Index rows[kBatch + 1], found = 0;
      for (Index at = first; at < first + count && scattered_ <= allowance; ++at) {
        const Index block = order_[at];
        const double bar = std::max(threshold(), leaders_only ? tops_[block] : 0.0);
        for (Index i = block * kBlock; tops_[block] >= bar && i < end_of(block); ++i) {
          rows[found] = i;
          found += bounds_[i] >= bar;
        }
        if (found + kBlock <= kBatch && at + 1 < first + count) continue;
        scattered_ += found;
        const double top = refresh(scorer, {0, found, rows});
        found = 0;
        for (double seen = best; seen < top && !best.compare_exchange_weak(seen, top);) {
        }
      }
    };
    // The leaders of the most promising blocks go first, to raise the bar for the rest.
    const Index leaders = std::min<Index>(32, tops_.size());
    std::iota(order_.begin(), order_.end(), 0);
    std::partial_sort(order_.begin(), order_.begin() + leaders, order_.end(),
                      [&](Index a, Index b) { return tops_[a] > tops_[b]; });
    visit(0, leaders, true);
    const auto end = std::remove_if(order_.begin(), order_.end(),
                                    [&, bar = threshold()](Index b) { return tops_[b] < bar; });
    parallel_ranges(end - order_.begin(), 64, 16 * modes_.cols(),
                    [&](Index first, Index count) { visit(first, count, false); });
    return scattered_ > allowance ? -1 : best.load();
  }

  const Rows& modes_;
  const Vector &noise_variance_, &priority_;
  Vector norms_, bounds_, tops_;  // tops_: the largest bound in each block
  Indices order_;
  std::atomic<Index> scattered_{0};  // rows rescored since the last pass
  Index passes_ = 1;
  bool bounded_ = true;
};

}  // namespace sensorsel
