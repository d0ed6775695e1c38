// The squared errors of a sequence of reconstructions, in one read and with none of them stored.
#pragma once

#include "sensorsel/history/passes.hpp"

namespace sensorsel::history {

// The estimate starts at zero. Each step adds the next `depth` columns of `changes` times the next
// `depth` columns of `basis`, which start again at the first when they run out.
//
// out (steps + 2, sites), row after row: each site's count of readings, then its sum of squared
// errors after 0, 1, ... steps.
inline void stepwise_errors(const Readings& readings, const Rows& basis /* (sites, any) */,
                            const Rows& changes /* (steps x depth, times) */, Index depth,
                            double* out) {
  using P = Panel<double>;
  const Index n = readings.sites.count, n_times = readings.times.count, width = basis.cols();
  require(basis.rows() == n && changes.cols() == n_times && depth > 0 && width > 0 &&
              width % depth == 0 && changes.rows() % depth == 0,
          "stepwise_errors: the sizes do not fit");
  const Index steps = changes.rows() / depth;
  const PanelSource<double> source(readings);
  const PackedColumns<double> packed(changes, changes.rows());
  struct Aligned {
    P::Line line;
  };
  struct Scratch {
    PanelReader<double> reader;
    std::vector<Aligned> basis, totals;
  };

  const auto add_squares = [](const P::Sums& residuals, P::Line& total) {
    for (int p = 0; p < P::kPacks; ++p) {
      P::Pack sum = {};
#pragma GCC unroll 8
      for (int c = 0; c < P::kColumns; ++c) {
        const P::Pack x = residuals[c][p];
        sum = x == x ? sum + x * x : sum;
      }
      total[p] += sum;
    }
  };
  const auto task = [&](Index first, Index count, Scratch& s) {
    s.basis.assign(width, Aligned{});
    s.totals.assign(steps + 2, Aligned{});
    double* negated = reinterpret_cast<double*>(s.basis.data());
    basis.visit([&](const auto* data) {
      for (Index j = 0; j < width; ++j)
        for (Index i = 0; i < count; ++i)
          negated[j * P::kSites + i] =
              -data[(first + i) * basis.row_stride() + j * basis.col_stride()];
    });
    s.reader.each(source, first, count, 0, n_times, [&](const auto& at) {
      for (Index t = 0; t < at.times; t += P::kColumns) {
        P::Sums residuals;
        for (int c = 0; c < P::kColumns; ++c)
          for (int p = 0; p < P::kPacks; ++p) {
            const P::Pack none = P::Pack{} + std::nan("");
            const P::Pack x = residuals[c][p] =
                t + c < at.times ? s.reader.panel.lines[t + c][p] : none;
            s.totals[0].line[p] += x == x ? P::Pack{} + 1 : P::Pack{};
          }
        add_squares(residuals, s.totals[1].line);
        const double* right = packed.at(0, (at.time + t) / P::kColumns);
        for (Index step = 0, column = 0; step < steps; ++step, right += depth * P::kColumns) {
          P::accumulate(&s.basis[column].line, right, depth, residuals);
          add_squares(residuals, s.totals[step + 2].line);
          column = column + depth == width ? 0 : column + depth;
        }
      }
    });
    for (Index row = 0; row < steps + 2; ++row)
      std::copy_n(reinterpret_cast<const double*>(s.totals[row].line), count,
                  out + row * n + first);
  };
  parallel_ranges_with<Scratch>(n, P::kSites, n_times * (1 + 0.2 * changes.rows()), task);
}

}  // namespace sensorsel::history
