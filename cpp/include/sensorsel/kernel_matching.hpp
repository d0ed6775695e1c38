// Online kernel matching: Algorithm 3 of Ioannidis, Romero and Giannakis.
#pragma once

#include "sensorsel/core/types.hpp"

namespace sensorsel {

// Minimises sum(power / (dictionary weights)) + penalty |weights|^2 over weights >= 0, their (18),
// by projected gradient with Armijo steps, from `weights`. The gradient is scaled by the Hessian's
// diagonal, since kernels differ by many orders, and each search starts at the Barzilai-Borwein
// step.
inline void match_kernels(const MatrixView& dictionary /* (n, m), positive */,
                          const Vector& power /* (n), positive */, double penalty, Index max_steps,
                          Vector& weights /* (m), not all zero */) {
  const auto objective = [&](const Vector& spectrum, const Vector& at) {
    return spectrum.minCoeff() > 0
               ? power.cwiseQuotient(spectrum).sum() + penalty * at.squaredNorm()
               : kInfinity;
  };
  Vector spectrum = dictionary * weights, scaling(weights.size()), moved, last_gradient;
  // The best overall size has a closed form, which matters most when the start is far off.
  const double size =
      std::cbrt(power.cwiseQuotient(spectrum).sum() / (2 * penalty * weights.squaredNorm()));
  weights *= size;
  spectrum *= size;
  double value = objective(spectrum, weights);
  for (Index step = 0; step < max_steps; ++step) {
    const Vector pull = power.cwiseQuotient(spectrum.cwiseAbs2());
    const Vector gradient = 2 * penalty * weights - dictionary.transpose() * pull;
    if (step % 8 == 0) {
      const Vector curvature = pull.cwiseQuotient(spectrum);
      for (Index m = 0; m < weights.size(); ++m)
        scaling[m] = 0.5 / (penalty + dictionary.col(m).cwiseAbs2().dot(curvature));
    }
    double length =
        step ? moved.cwiseAbs2().cwiseQuotient(scaling).sum() / moved.dot(gradient - last_gradient)
             : 1;
    if (!(length > 0 && length < 1e12)) length = 1;
    for (;; length /= 2) {
      const Vector trial = (weights - length * scaling.cwiseProduct(gradient)).cwiseMax(0);
      moved = trial - weights;
      const double promised = -gradient.dot(moved);
      if (!(promised > 1e-14 * value)) return;
      spectrum.noalias() = dictionary * trial;
      const double reached = objective(spectrum, trial);
      if (reached > value - 1e-4 * promised) continue;
      weights = trial;
      value = reached;
      break;
    }
    last_gradient = gradient;
  }
}

}  // namespace sensorsel
