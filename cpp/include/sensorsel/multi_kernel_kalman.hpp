// The multi-kernel kriged Kalman filter: Algorithm 2 of Ioannidis, Romero and Giannakis.
#pragma once

#include <array>

#include "sensorsel/kernel_matching.hpp"
#include "sensorsel/kriged_kalman.hpp"

namespace sensorsel {

// One of the two kernels: a weighted sum of Laplacian kernels, given by their spectra.
struct LearntKernel {
  Matrix dictionary;  // (n, m), positive
  double mu, rho;
  double forgetting;  // 1 for the mean of all slots; else the paper's (23)
  Vector weights;     // (m)
  Vector power;       // (n): the diagonal of T, all that matching needs of R
  Index slots = 0;

  void learn(const Vector& coefficients, Index max_steps) {
    ++slots;
    if (forgetting < 1) {
      power = forgetting * power + coefficients.cwiseAbs2();
    } else {
      power += (coefficients.cwiseAbs2() - power) / static_cast<double>(slots);
    }
    // Small estimates make a small kernel, and that smaller estimates: the floor stops the spiral.
    const Vector floor = 1e-12 / mu * dictionary.col(0);
    power = power.cwiseMax(1e-3 * floor);
    match_kernels(dictionary, power.cwiseMax(floor), rho / mu, max_steps, weights);
  }
};

struct KernelLearner {
  Covariance::Shared vectors;           // (n, n), the Laplacian's eigenvectors
  std::array<LearntKernel, 2> kernels;  // of the state noise, and of the instantaneous part
  Index max_steps;

  Covariance covariance(int which) const {
    return {vectors, kernels[which].dictionary * kernels[which].weights / kernels[which].mu};
  }

  // After the filter's step: learns from it, and sets the kernels of the next one.
  void learn(KrigedKalman& filter) {
    if (filter.sampled().empty()) return;
    kernels[0].learn(vectors->transpose() * filter.correction(), max_steps);
    kernels[1].learn(vectors->transpose() * filter.instant(), max_steps);
    filter.set_kernels(covariance(0), covariance(1));
  }
};

}  // namespace sensorsel
