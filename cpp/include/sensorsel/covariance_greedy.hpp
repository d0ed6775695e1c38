// Variance greedy on the covariance itself, in n^2 operations a step and with no factorisation.
#pragma once

#include <cmath>
#include <optional>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/greedy/candidates.hpp"

namespace sensorsel {
namespace detail {

inline double dot_product(const double* x, const double* y, Index count) {
  double sum = 0;
#pragma omp simd reduction(+ : sum) simdlen(32)
  for (Index i = 0; i < count; ++i) sum += x[i] * y[i];
  return sum;
}

}  // namespace detail

// The choice of variance_greedy; or nothing, if the scores fall so far that rounding could decide.
inline std::optional<Selection> covariance_greedy(const MatrixView& covariance /* (n, n) */,
                                                  Index n_sensors, const Vector& noise /* (n) */,
                                                  const Vector& weights /* (n) */,
                                                  const Constraints& constraints = {}) {
  constexpr double kError = 1e-14, kTolerated = 1e-6;
  const Index n = covariance.rows();
  require(covariance.cols() == n && noise.size() == n && weights.size() == n,
          "covariance_greedy: the sizes differ");
  Candidates candidates(n, n_sensors, constraints);
  const Vector& priority = candidates.priority();
  Vector num(n), den(n), scores(n), weighted(n), pulled(n);
  for (Index i = 0; i < n; ++i) {
    const double* column = covariance.col(i).data();
    for (Index j = 0; j < n; ++j) weighted[j] = weights[j] * column[j];
    num[i] = detail::dot_product(weighted.data(), column, n);
    den[i] = column[i] + noise[i];
  }
  const Vector first_num = num;
  Matrix lower(n, n_sensors);  // the partial Cholesky factor
  Selection selection;

  for (Index step = 0; !candidates.done(); ++step) {
    check_interrupt();
    double best = 0, doubt = 0;
    for (Index i = 0; i < n; ++i) {
      const bool open = priority[i] > 0 && covariance(i, i) > 0;
      if (open && !(den[i] > 1e-10 * covariance(i, i))) return {};
      scores[i] = open ? priority[i] * num[i] / den[i] : 0;
      if (open) doubt = std::max(doubt, kError * priority[i] * first_num[i] / den[i]);
      best = std::max(best, scores[i]);
    }
    Index j = candidates.forced(step);
    if (j < 0 && !(doubt < kTolerated * best)) return {};
    if (j < 0)
      for (j = 0; scores[j] < best * (1 - kTie);) ++j;
    if (!(den[j] > 1e-7 * covariance(j, j))) return {};
    candidates.take(j);
    selection.indices.push_back(j);
    selection.gains.push_back(num[j] / den[j]);
    if (candidates.done()) break;

    const auto take_off = [&](double* from, Index earlier, double scale) {
      const double* column = lower.col(earlier).data();
      for (Index i = 0; i < n; ++i) from[i] -= scale * column[i];
    };
    double* l = lower.col(step).data();
    std::copy_n(covariance.col(j).data(), n, l);
    for (Index s = 0; s < step; ++s) take_off(l, s, lower(j, s));
    const double scale = 1 / std::sqrt(den[j]);
    for (Index i = 0; i < n; ++i) l[i] *= scale, weighted[i] = weights[i] * l[i];
    parallel_ranges(n, 64, 0.5 * n, [&](Index first, Index count) {
      for (Index i = first; i < first + count; ++i)
        pulled[i] = detail::dot_product(covariance.col(i).data(), weighted.data(), n);
    });
    for (Index s = 0; s < step; ++s)
      take_off(pulled.data(), s, detail::dot_product(lower.col(s).data(), weighted.data(), n));
    const double gain = detail::dot_product(l, weighted.data(), n);
    for (Index i = 0; i < n; ++i) {
      num[i] += l[i] * (l[i] * gain - 2 * pulled[i]);
      den[i] -= l[i] * l[i];
    }
  }
  return selection;
}

}  // namespace sensorsel
