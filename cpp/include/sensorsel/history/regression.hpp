// Ridge regressions of every site on one design, each over the times at which it has a reading.
//
// A site's normal equations are the lower triangle of [design y]' [design y], packed column after
// column. They add up over stretches of time.
#pragma once

#include <cstdint>

#include "sensorsel/history/passes.hpp"

namespace sensorsel::history {

inline Index packed_equations(Index terms) { return (terms + 1) * (terms + 2) / 2; }

namespace detail {

// The design, with rows padded to whole vectors, for sums of outer products of listed rows.
class DesignRows {
  static constexpr int kColumns = Panel<double>::kColumns, kWidth = simd::kWidth;

 public:
  explicit DesignRows(const Rows& design)
      : side_(ceil_div(design.cols(), kColumns) * kColumns), rows_(design.rows() * side_) {
    design.visit([&](const auto* data) {
      for (Index t = 0; t < design.rows(); ++t)
        for (Index j = 0; j < design.cols(); ++j)
          rows_[t * side_ + j] = data[t * design.row_stride() + j * design.col_stride()];
    });
  }

  Index side() const { return side_; }

  // Sets the lower triangle of out (side, side).
  void gram(const Index* times, Index count, double* out) const {
    for (Index left = 0; left < side_; left += kColumns)
      for (Index top = left; top < side_; top += 3 * kWidth)
        simd::unrolled<3>((side_ - top) / kWidth, [&](auto packs) {
          block<decltype(packs)::value>(times, count, left, top, out);
        });
  }

 private:
  template <int Packs>
  void block(const Index* times, Index count, Index left, Index top, double* out) const {
    simd::Pack sums[kColumns][Packs] = {};
    for (Index k = 0; k < count; ++k) {
      const double* row = rows_.data() + times[k] * side_;
      simd::Pack x[Packs];
      for (int p = 0; p < Packs; ++p) x[p] = simd::load(row + top + p * kWidth);
#pragma GCC unroll 8
      for (int c = 0; c < kColumns; ++c)
        for (int p = 0; p < Packs; ++p) sums[c][p] += x[p] * row[left + c];
    }
#pragma GCC unroll 8
    for (int c = 0; c < kColumns; ++c)
      for (int p = 0; p < Packs; ++p)
        simd::store(out + (left + c) * side_ + top + p * kWidth, sums[c][p]);
  }

  Index side_;
  std::vector<double> rows_;
};

// Each site's gaps in a stretch of time, a bit for each, and the sum of its readings' squares.
class GapMarks {
  using P = Panel<double>;
  using Bits = std::int64_t __attribute__((vector_size(sizeof(P::Pack))));

 public:
  static constexpr Index kTimes = 16 * P::kTimes, kWords = kTimes / 64;

  void reset(Index sites) { panels_.assign(ceil_div(sites, P::kSites), Marks{}); }

  // Notes the panel's gaps, and sets them to zero. `time` counts within the stretch.
  void take(P& panel, Index index, Index time, Index times) {
    Marks& marks = panels_[index];
    for (Index first = 0; first < times; first += 64) {
      Bits gaps[P::kPacks] = {};
      P::Pack squares[P::kPacks] = {};
      for (Index t = first; t < std::min(times, first + 64); ++t) {
        const auto bit = static_cast<std::int64_t>(std::uint64_t{1} << (t - first));
        for (int p = 0; p < P::kPacks; ++p) {
          P::Pack& x = panel.lines[t][p];
          gaps[p] = x == x ? gaps[p] : gaps[p] | bit;
          x = x == x ? x : P::Pack{};
          squares[p] += x * x;
        }
      }
      std::memcpy(marks.gaps[(time + first) / 64], gaps, sizeof gaps);
      for (int p = 0; p < P::kPacks; ++p) marks.squares[p] += squares[p];
    }
  }

  double squares(Index site) const {
    return reinterpret_cast<const double*>(panels_[site / P::kSites].squares)[site % P::kSites];
  }

  // Lists the site's gaps, or its readings if those are fewer. Gives their number, and which.
  std::pair<Index, bool> fewer(Index site, Index begin, Index end, Index* times) const {
    const auto word = [&](Index w) { return panels_[site / P::kSites].gaps[w][site % P::kSites]; };
    const Index words = ceil_div(end - begin, 64);
    Index gaps = 0, count = 0;
    for (Index w = 0; w < words; ++w) gaps += __builtin_popcountll(word(w));
    const bool of_gaps = 2 * gaps <= end - begin;
    for (Index w = 0; w < words; ++w)
      for (std::uint64_t bits = of_gaps ? word(w) : ~word(w); bits; bits &= bits - 1)
        if (const Index t = begin + 64 * w + __builtin_ctzll(bits); t < end) times[count++] = t;
    return {count, of_gaps};
  }

 private:
  struct Marks {
    P::Line squares;
    std::uint64_t gaps[kWords][P::kSites];
  };
  std::vector<Marks> panels_;
};

// kWidth systems at once, one in each lane, as L D L'.
class RidgeLanes {
  using Pack = simd::Pack;
  static constexpr int kWidth = simd::kWidth;

 public:
  void factor(const double* equations, Index count, const Vector& penalty) {
    terms_ = penalty.size();
    const Index size = packed_equations(terms_);
    storage_.resize(size + 2 * terms_);
    packed_ = &storage_[0].pack, inverse_ = packed_ + size, vector_ = inverse_ + terms_;
    for (int lane = 0; lane < kWidth; ++lane) {
      const double* from = equations + std::min<Index>(lane, count - 1) * size;
      double* to = reinterpret_cast<double*>(packed_) + lane;
      for (Index k = 0; k < size; ++k) to[k * kWidth] = from[k];
    }
    for (Index j = 0; j < terms_; ++j) {
      Pack* own = column(j);
      own[j] = own[j] > 0 ? own[j] : Pack{};  // only rounding can make it negative
      inverse_[j] = 1 / (own[j] + penalty[j]);
      for (Index k = j + 1; k <= terms_; ++k) {
        Pack* later = column(k);
        const Pack ratio = own[k] * inverse_[j];
        for (Index i = k; i <= terms_; ++i) later[i] -= ratio * own[i];
        own[k] = ratio;
      }
    }
  }

  // The least sum of squared residuals and penalties.
  double objective(int lane) const { return std::max(column(terms_)[terms_][lane], 0.0); }

  void coefficients(Index count, double* out) {
    for (Index j = terms_ - 1; j >= 0; --j) {
      const Pack* own = column(j);
      Pack value = own[terms_];
      for (Index i = terms_ - 1; i > j; --i) value -= own[i] * vector_[i];
      vector_[j] = value;
      for (int lane = 0; lane < count; ++lane) out[lane * terms_ + j] = value[lane];
    }
  }

  void inverse_diagonal(Index count, double* out) {
    for (Index j = 0; j < terms_; ++j) {
      std::fill(vector_ + j, vector_ + terms_, Pack{});
      vector_[j] += 1;
      Pack sum = {};
      for (Index k = j; k < terms_; ++k) {
        const Pack *own = column(k), value = vector_[k];
        sum += value * value * inverse_[k];
        for (Index i = k + 1; i < terms_; ++i) vector_[i] -= own[i] * value;
      }
      for (int lane = 0; lane < count; ++lane) out[lane * terms_ + j] = sum[lane];
    }
  }

 private:
  // To be indexed by row, from j on.
  Pack* column(Index j) const { return packed_ + j * terms_ - j * (j - 1) / 2; }

  struct Aligned {
    Pack pack;
  };
  std::vector<Aligned> storage_;
  Pack *packed_ = nullptr, *inverse_ = nullptr, *vector_ = nullptr;
  Index terms_ = 0;
};

}  // namespace detail

// out (sites, packed_equations(terms)), row after row. A site with few gaps takes their terms off
// the complete design's sums, so the cost grows with the gaps or the readings, whichever are fewer.
inline void normal_equations(const Readings& readings, const Rows& design /* (times, terms) */,
                             double* out) {
  require(design.rows() == readings.times.count, "normal_equations: the inner sizes differ");
  constexpr Index kStretch = detail::GapMarks::kTimes, kSites = Panel<double>::kSites;
  const Index n = readings.sites.count, n_times = design.rows(), terms = design.cols();
  const PanelSource<double> source(readings);
  const PackedColumns<double> packed(design);
  const detail::DesignRows rows(design);
  const Index side = rows.side(), size = packed_equations(terms);
  std::vector<double> complete(ceil_div(n_times, kStretch) * side * side);
  parallel_ranges(n_times, kStretch, terms, [&](Index first, Index count) {
    Index times[kStretch];
    for (Index t = 0; t < count; ++t) times[t] = first + t;
    rows.gram(times, count, complete.data() + first / kStretch * side * side);
  });

  struct Scratch {
    PanelReader<double> reader;
    detail::PanelSums<double> sums;
    detail::GapMarks marks;
    std::vector<double> gram;
    Index times[kStretch];
  };
  const auto task = [&](Index first, Index count, Scratch& s) {
    s.gram.resize(side * side);
    std::fill_n(out + first * size, count * size, 0);
    for (Index begin = 0; begin < n_times; begin += kStretch) {
      const Index end = std::min(n_times, begin + kStretch);
      s.sums.reset(count, packed.groups());
      s.marks.reset(count);
      s.reader.each(source, first, count, begin, end, [&](const auto& at) {
        s.marks.take(s.reader.panel, at.index, at.time - begin, at.times);
        s.reader.multiply(packed, at, s.sums.of_panel(at.index));
      });
      const double* whole = complete.data() + begin / kStretch * side * side;
      for (Index i = 0; i < count; ++i) {
        const auto [listed, of_gaps] = s.marks.fewer(i, begin, end, s.times);
        rows.gram(s.times, listed, s.gram.data());
        if (of_gaps)
          for (Index k = 0; k < terms * side; ++k) s.gram[k] = whole[k] - s.gram[k];
        double* to = out + (first + i) * size;
        for (Index j = 0; j < terms; ++j) {
          const double* from = s.gram.data() + j * side + j;
#pragma omp simd
          for (Index k = 0; k < terms - j; ++k) to[k] += from[k];
          to += terms - j;
          *to++ += s.sums.column(i / kSites, j)[i % kSites];
        }
        *to += s.marks.squares(i);
      }
    }
  };
  parallel_ranges_with<Scratch>(n, detail::sites_per_task<double>(n), 4.0 * n_times + size, task);
}

// Solves n systems. `coefficients` and `inverse_diagonal`, which may be null, are (n, terms), row
// after row. `objective` (n) is the sum of squared residuals and penalties.
inline void solve_ridge(const double* equations, Index n, const Vector& penalty /* (terms) */,
                        double* coefficients, double* objective, double* inverse_diagonal) {
  require((penalty.array() > 0).all(), "solve_ridge: each penalty must be above zero");
  const Index terms = penalty.size(), size = packed_equations(terms);
  const auto task = [&](Index first, Index count, detail::RidgeLanes& lanes) {
    for (Index i = first; i < first + count; i += simd::kWidth) {
      const Index used = std::min<Index>(simd::kWidth, first + count - i);
      lanes.factor(equations + i * size, used, penalty);
      lanes.coefficients(used, coefficients + i * terms);
      for (int lane = 0; lane < used; ++lane) objective[i + lane] = lanes.objective(lane);
      if (inverse_diagonal) lanes.inverse_diagonal(used, inverse_diagonal + i * terms);
    }
  };
  parallel_ranges_with<detail::RidgeLanes>(n, 64, 2.0 * size, task);
}

}  // namespace sensorsel::history
