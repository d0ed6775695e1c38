// The missing entries of a table, and a preconditioner on them: each site's own precision, as that
// of an autoregression, cut down to the site's gaps. It is banded, so its factor is exact and
// cheap.
#pragma once

#include <array>

#include "sensorsel/core/parallel.hpp"

namespace sensorsel {

class Gaps {
 public:
  static constexpr Index kOrder = 3;

  // `missing` is (sites, times). `diagonals` is (sites, kOrder + 1): the precision at each lag.
  Gaps(const bool* missing, Index sites, Index times, const double* diagonals) : starts_{0} {
    places_.reserve(std::count(missing, missing + sites * times, true));
    Indices firsts{0};
    for (Index i = 0; i < sites; ++i) {
      for (Index at = i * times; at < (i + 1) * times; ++at)
        if (missing[at]) places_.push_back(at);
      firsts.push_back(size());
      if (size() - starts_.back() >= kGroup || i + 1 == sites) starts_.push_back(size());
    }
    factor_.resize(size());
    parallel_ranges(sites, 8, 8.0 * size() / sites, [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i)
        factorise(firsts[i], firsts[i + 1], diagonals + i * (kOrder + 1));
    });
  }

  Index size() const { return length(places_); }
  Index place(Index j) const { return places_[j]; }

  // Adds up body(first, end) over groups of whole sites, in an order that no thread count changes.
  template <class Body> double sum(Body&& body) const {
    Vector parts(length(starts_) - 1);
    parallel_for(parts.size(), 2.0 * size(),
                 [&](Index g) { parts[g] = body(starts_[g], starts_[g + 1]); });
    return parts.sum();
  }

  // z = inv(L D L') r on one group. Returns r' z.
  double precondition(Index first, Index end, const double* r, double* z) const {
    double energy = 0, a = 0, b = 0, c = 0;
    for (Index j = first; j < end; ++j) {
      const Row& row = factor_[j];
      const double y = (r[j] - row[3] * c - row[2] * b) - row[1] * a;
      z[j] = y * row[0];
      energy += y * z[j];
      c = b;
      b = a;
      a = y;
    }
    a = b = c = 0;  // now what the later entries take from the next three
    for (Index j = end - 1; j >= first; --j) {
      const Row& row = factor_[j];
      const double x = z[j] -= a;
      a = b + row[1] * x;
      b = c + row[2] * x;
      c = row[3] * x;
    }
    return energy;
  }

 private:
  static constexpr Index kGroup = 8192;
  using Row = std::array<double, kOrder + 1>;  // 1 / D[j], then L[j, j - k]

  void factorise(Index first, Index end, const double* diagonal) {
    for (Index j = first; j < end; ++j) {
      Row scaled{}, &row = factor_[j];  // L[j, j - k] D[j - k]
      double pivot = diagonal[0];
      for (Index k = std::min(kOrder, j - first); k > 0; --k) {
        const Index lag = places_[j] - places_[j - k];
        if (lag > kOrder) continue;
        scaled[k] = diagonal[lag];
        for (Index m = k + 1; m <= kOrder; ++m) scaled[k] -= scaled[m] * factor_[j - k][m - k];
        row[k] = scaled[k] * factor_[j - k][0];
        pivot -= scaled[k] * row[k];
      }
      require(pivot > 0, "the preconditioner is not positive definite");
      row[0] = 1 / pivot;
    }
  }

  Indices places_, starts_;
  std::vector<Row> factor_;
};

}  // namespace sensorsel
