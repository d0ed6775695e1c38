// The missing entries x of a Gaussian table, given the others y, by preconditioned conjugate
// gradients on Q_xx x = f_x - Q_xy y. A force f of zero gives the mean; one with covariance Q gives
// a draw from the posterior.
#pragma once

#include "sensorsel/space_time/gaps.hpp"
#include "sensorsel/space_time/precision.hpp"

namespace sensorsel {

struct SpaceTimeResult {
  Index iterations;
  double residual;  // root mean square over the gaps, in the preconditioner's standard deviations
};

// `table` (sites, times) holds the readings and a first guess, which becomes the answer.
// `gradient`, of the same shape, becomes Q table - f.
template <class Real>
SpaceTimeResult space_time_solve(const BandedSpectrum<Real>& model, const Gaps& gaps,
                                 const Real* force, double tolerance, Index max_iterations,
                                 Real* table, Real* gradient) {
  SpaceTimePrecision<Real> precision(model);
  const Index entries = model.sites * model.times, m = gaps.size();
  const auto differentiate = [&] {
    std::copy_n(table, entries, gradient);
    precision.apply(gradient, force);
  };
  differentiate();
  if (m == 0) return {0, 0};

  Vector x(m), r(m), z(m), p = Vector::Zero(m);
  double energy = gaps.sum([&](Index first, Index end) {
    for (Index j = first; j < end; ++j) {
      x[j] = table[gaps.place(j)];
      r[j] = -gradient[gaps.place(j)];
    }
    return gaps.precondition(first, end, r.data(), z.data());
  });
  Real* work = gradient;
  Index iterations = 0;
  for (double momentum = 0; energy > tolerance * tolerance * m && iterations < max_iterations;
       ++iterations) {
    std::fill_n(work, entries, Real{0});
    gaps.sum([&](Index first, Index end) {
      for (Index j = first; j < end; ++j) work[gaps.place(j)] = p[j] = z[j] + momentum * p[j];
      return 0.0;
    });
    precision.apply(work);
    const double curvature = gaps.sum([&](Index first, Index end) {
      for (Index j = first; j < end; ++j) z[j] = work[gaps.place(j)];
      return p.segment(first, end - first).dot(z.segment(first, end - first));
    });
    if (!(curvature > 0)) break;
    const double step = energy / curvature, before = energy;
    energy = gaps.sum([&](Index first, Index end) {
      for (Index j = first; j < end; ++j) {
        x[j] += step * p[j];
        r[j] -= step * z[j];
      }
      return gaps.precondition(first, end, r.data(), z.data());
    });
    momentum = energy / before;
  }
  for (Index j = 0; j < m; ++j) table[gaps.place(j)] = x[j];
  differentiate();
  return {iterations, std::sqrt(energy / m)};
}

}  // namespace sensorsel
