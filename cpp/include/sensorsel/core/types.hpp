// The dense types that every kernel uses. All arithmetic is in double, whatever the input's type.
#pragma once

#include <Eigen/Core>
#include <limits>
#include <stdexcept>
#include <string>
#include <vector>

#ifdef SENSORSEL_EXTERNAL_BLAS
#include "sensorsel/core/fortran.hpp"  // before any product is instantiated
#endif

namespace sensorsel {

using Index = Eigen::Index;
using Indices = std::vector<Index>;
using Matrix = Eigen::MatrixXd;
using Vector = Eigen::VectorXd;
using MatrixView = Eigen::Ref<const Matrix>;
using MatrixSpan = Eigen::Ref<Matrix>;

inline constexpr double kInfinity = std::numeric_limits<double>::infinity();
inline constexpr double kPi = 3.141592653589793;

inline Index ceil_div(Index a, Index b) { return (a + b - 1) / b; }

template <class T> Index length(const std::vector<T>& items) {
  return static_cast<Index>(items.size());
}

inline void require(bool condition, const char* message) {
  if (!condition) throw std::invalid_argument(message);
}

}  // namespace sensorsel
