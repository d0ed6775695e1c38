// Each site's count, moments, extremes and last reading, in one read of a history.
#pragma once

#include <cmath>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"

namespace sensorsel::history {

// One entry per site, over the values that are not NaN.
struct SiteStatistics {
  Vector count;
  Vector mean;      // NaN for an empty site; exact for a constant one
  Vector variance;  // divided by count; not finite if the site holds an infinity
  Vector minimum;   // +infinity for an empty site
  Vector maximum;   // -infinity for an empty site
  Vector last;      // the last time with a reading, or -1
};

namespace detail {

// Sums are taken about the first reading, so an offset costs no accuracy.
struct SiteSums {
  static constexpr Index kSites = 512, kTimes = 2048;
  double origin[kSites], count[kSites], sum[kSites], squares[kSites], low[kSites], high[kSites],
      last[kSites];

  void reset() {
    for (Index i = 0; i < kSites; ++i) {
      origin[i] = std::nan("");
      count[i] = sum[i] = squares[i] = 0;
      low[i] = kInfinity, high[i] = -kInfinity, last[i] = -1;
    }
  }

  // `Depth` times from `time` on, for sites that are adjacent in memory.
  template <int Depth, class T> void add_times(const T* from, Index stride, Index n, Index time) {
#pragma omp simd
    for (Index i = 0; i < n; ++i) {
      double o = origin[i], c = count[i], s = sum[i], q = squares[i];
      double lo = low[i], hi = high[i], at = last[i];
#pragma GCC unroll 4
      for (int t = 0; t < Depth; ++t) {
        const double x = from[t * stride + i];
        o = o == o ? o : x;
        const double d = x == x ? x - o : 0.0;
        c += x == x ? 1.0 : 0.0;
        at = x == x ? static_cast<double>(time + t) : at;
        s += d, q += d * d;
        lo = x < lo ? x : lo, hi = x > hi ? x : hi;
      }
      origin[i] = o, count[i] = c, sum[i] = s, squares[i] = q;
      low[i] = lo, high[i] = hi, last[i] = at;
    }
  }

  // The times [begin, end) of site i.
  template <class T, class Stride>
  void set_site(Index i, const T* from, Stride stride, Index begin, Index end) {
    while (begin < end && std::isnan(from[begin * stride])) ++begin;
    while (begin < end && std::isnan(from[(end - 1) * stride])) --end;
    if (begin == end) return;
    const double o = from[begin * stride];
    double c = 0, s = 0, q = 0, lo = o, hi = o;
#pragma omp simd reduction(+ : c, s, q) reduction(min : lo) reduction(max : hi)
    for (Index t = begin; t < end; ++t) {
      const double x = from[t * stride], known = x == x ? x : o;
      c += x == x ? 1.0 : 0.0;
      s += known - o, q += (known - o) * (known - o);
      lo = known < lo ? known : lo, hi = known > hi ? known : hi;
    }
    origin[i] = o, count[i] = c, sum[i] = s, squares[i] = q;
    low[i] = lo, high[i] = hi, last[i] = end - 1;
  }

  void read(const Rows& values, Index first, Index n, Index begin, Index end) {
    reset();
    const Index across = values.row_stride(), down = values.col_stride();
    values.visit([&](const auto* data) {
      data += first * across;
      if (across == 1 && down != 1) {
        constexpr Index kLine = 64 / sizeof *data;
        Index t = begin;
        for (; t + 4 <= end; t += 4) {
          for (Index ahead = t + 4; ahead < std::min(end, t + 8); ++ahead)
            for (Index i = 0; i < std::min(n, 4 * kLine); i += kLine)
              __builtin_prefetch(data + ahead * down + i, 0, 2);
          add_times<4>(data + t * down, down, n, t);
        }
        for (; t < end; ++t) add_times<1>(data + t * down, down, n, t);
      } else if (down == 1) {
        for (Index i = 0; i < n; ++i)
          set_site(i, data + i * across, std::integral_constant<Index, 1>{}, begin, end);
      } else {
        for (Index i = 0; i < n; ++i) set_site(i, data + i * across, down, begin, end);
      }
    });
  }

  // Chan, Golub and LeVeque's update, with the sums of later times.
  void merge_into(SiteStatistics& all, Index first, Index n) const {
    for (Index i = 0, site = first; i < n; ++i, ++site) {
      if (count[i] == 0) continue;
      const double shift = sum[i] / count[i], mean = origin[i] + shift;
      const double variance = std::abs(squares[i] / count[i] - shift * shift);
      const double share = count[i] / (all.count[site] + count[i]);
      const double step = share == 1 ? 0 : mean - all.mean[site];
      all.mean[site] = share == 1 ? mean : all.mean[site] + share * step;
      all.variance[site] =
          share == 1 ? variance
                     : (1 - share) * (all.variance[site] + share * step * step) + share * variance;
      all.count[site] += count[i];
      all.minimum[site] = std::min(all.minimum[site], low[i]);
      all.maximum[site] = std::max(all.maximum[site], high[i]);
      all.last[site] = last[i];
    }
  }
};

}  // namespace detail

inline SiteStatistics site_statistics(const Rows& values /* (site, time) */) {
  using detail::SiteSums;
  const Index n = values.rows(), n_times = values.cols();
  const auto filled = [n](double value) -> Vector { return Vector::Constant(n, value); };
  SiteStatistics all{filled(0),         filled(std::nan("")), filled(std::nan("")),
                     filled(kInfinity), filled(-kInfinity),   filled(-1)};
  if (n == 0) return all;
  const Index ranges = ceil_div(n, SiteSums::kSites), runs = ceil_div(n_times, SiteSums::kTimes);
  const auto width = [n](Index first) { return std::min(SiteSums::kSites, n - first); };
  const auto read = [&](SiteSums& sums, Index first, Index run) {
    const Index begin = run * SiteSums::kTimes;
    sums.read(values, first, width(first), begin, std::min(n_times, begin + SiteSums::kTimes));
  };
  if (ranges >= 4 * max_threads() || runs <= 1) {
    parallel_ranges_with<SiteSums>(n, SiteSums::kSites, n_times,
                                   [&](Index first, Index count, SiteSums& sums) {
                                     for (Index run = 0; run < runs; ++run) {
                                       read(sums, first, run);
                                       sums.merge_into(all, first, count);
                                     }
                                   });
    return all;
  }
  // Few sites: threads share the runs of time, which are still merged in order.
  std::vector<SiteSums> batch(ranges * std::min(runs, 8 * max_threads()));
  for (Index done = 0; done < ranges * runs; done += length(batch)) {
    const Index count = std::min(length(batch), ranges * runs - done);
    const auto first = [&](Index k) { return k % ranges * SiteSums::kSites; };
    parallel_for(count, 1.0 * count / ranges * n * SiteSums::kTimes,
                 [&](Index k) { read(batch[k], first(k), (done + k) / ranges); });
    for (Index k = 0; k < count; ++k) batch[k].merge_into(all, first(k), width(first(k)));
  }
  return all;
}

// Sets found[t] to whether any of `sites` has a reading at time t.
inline void find_readings(const Rows& values /* (site, time) */, const Indices& sites,
                          bool* found /* (time) */) {
  parallel_ranges(values.cols(), 1024, 8, [&](Index first, Index count) {
    values.visit([&](const auto* data) {
      for (Index t = first; t < first + count; ++t)
        found[t] = std::any_of(sites.begin(), sites.end(), [&](Index site) {
          return !std::isnan(data[site * values.row_stride() + t * values.col_stride()]);
        });
    });
  });
}

}  // namespace sensorsel::history
