// The products of a history's sites with each other, in one read.
#pragma once

#include "sensorsel/core/products.hpp"
#include "sensorsel/history/passes.hpp"

namespace sensorsel::history {
namespace detail {

// The panels of one run of times that have been read so far, as the right factor of the next.
class EarlierPanels {
  using P = Panel<double>;
  static constexpr Index kColumns = P::kColumns, kGroup = P::kTimes * kColumns;

 public:
  void add(const P& panel, Index site, Index sites, Index times) {
    groups_ = ceil_div(site + sites, kColumns);
    if (length(data_) < groups_ * kGroup) data_.resize(groups_ * kGroup);
    for (Index i = 0, width; i < sites; i += width) {
      const Index group = (site + i) / kColumns, column = (site + i) % kColumns;
      width = std::min(kColumns - column, sites - i);
      const double* from = reinterpret_cast<const double*>(panel.lines) + i;
      double* to = data_.data() + group * kGroup + column;
      for (Index t = 0; t < times; ++t, from += P::kSites, to += kColumns) {
        if (width == kColumns) {
          std::memcpy(to, from, kColumns * sizeof(double));
        } else {
          std::copy_n(from, width, to);
        }
      }
    }
  }

  Index groups() const { return groups_; }
  const double* at(Index, Index group) const { return data_.data() + group * kGroup; }

 private:
  std::vector<double> data_;
  Index groups_ = 0;
};

}  // namespace detail

// out (sites, sites) = readings readings'. Each thread holds such a matrix, so the sites are few.
// Stretches of time are added in order, so the thread count changes no bit.
inline void gram(const Readings& readings, MatrixSpan out) {
  using P = Panel<double>;
  struct Lane {
    PanelReader<double> reader;
    detail::EarlierPanels right;
    detail::PanelSums<double> sums;
  };
  const Index n = readings.sites.count, n_times = readings.times.count;
  const Index shared =
      std::max(std::min<Index>(n_times / 8, 4096), 2 * n);  // pays for adding the sums
  const Index stretch = P::kTimes * ceil_div(shared + 1, P::kTimes);
  const Index stretches = ceil_div(n_times, stretch);
  const PanelSource<double> source(readings);
  std::vector<Lane> lanes(std::min(max_threads(), stretches));
  out.setZero();
  for (Index done = 0; done < stretches; done += length(lanes)) {
    const Index count = std::min(length(lanes), stretches - done);
    parallel_for(count, 0.05 * count * stretch * n * n, [&](Index k) {
      Lane& lane = lanes[k];
      const Index begin = (done + k) * stretch, end = std::min(n_times, begin + stretch);
      lane.sums.reset(n, ceil_div(n, P::kColumns));
      lane.reader.each(source, 0, n, begin, end, [&](const auto& at) {
        lane.right.add(lane.reader.panel, at.site, at.sites, at.times);
        lane.reader.multiply(lane.right, at, lane.sums.of_panel(at.index));
      });
    });
    for (Index k = 0; k < count; ++k)
      for (Index j = 0; j < n; ++j)
        for (Index first = j - j % P::kSites; first < n; first += P::kSites) {
          const double* sums = lanes[k].sums.column(first / P::kSites, j);
          for (Index i = 0; i < std::min<Index>(P::kSites, n - first); ++i)
            out(first + i, j) += sums[i];
        }
  }
  mirror_lower(out);
}

}  // namespace sensorsel::history
