// What every binding shares: views of NumPy arrays, and running a kernel without the GIL.
#pragma once

#include <pybind11/eigen.h>
#include <pybind11/numpy.h>
#include <pybind11/pybind11.h>
#include <pybind11/stl.h>

#include <chrono>
#include <optional>

#include "sensorsel/core/parallel.hpp"
#include "sensorsel/core/rows.hpp"
#include "sensorsel/greedy/candidates.hpp"

namespace py = pybind11;

namespace sensorsel::bindings {

using OptionalVector = std::optional<Vector>;
using Positions = py::array_t<Index, py::array::c_style | py::array::forcecast>;

inline Indices indices(const Positions& positions) {
  return {positions.data(), positions.data() + positions.size()};
}

// n_sensors, include, exclude, costs, budget, quotas, spacing
using Request = std::tuple<Index, Positions, Positions, OptionalVector, std::optional<double>,
                           std::optional<std::tuple<Positions, Positions, Positions>>,
                           std::optional<std::pair<Matrix, double>>>;

inline Constraints constraints(const Request& request) {
  const auto& [_, include, exclude, costs, budget, quotas, spacing] = request;
  Constraints all{indices(include), indices(exclude), costs.value_or(Vector()),
                  budget.value_or(kInfinity)};
  if (quotas)
    all.quotas = std::apply([](const auto&... x) { return Quotas{indices(x)...}; }, *quotas);
  if (spacing) all.spacing = {spacing->first, spacing->second};
  return all;
}

template <class T> py::array_t<T> to_array(const std::vector<T>& items) {
  return py::array_t<T>(length(items), items.data());
}

// An uninitialised NumPy array, and a view for a kernel to fill.
inline auto new_matrix(Index rows, Index cols) {
  py::array_t<double, py::array::f_style> array({rows, cols});
  return std::pair(array, Matrix::Map(array.mutable_data(), rows, cols));
}

template <class T> Rows typed_view(const py::array& array) {
  constexpr auto size = static_cast<py::ssize_t>(sizeof(T));
  require(array.ndim() == 2, "expected a 2-D array");
  require(array.flags() & py::detail::npy_api::NPY_ARRAY_ALIGNED_, "expected an aligned array");
  return {static_cast<const T*>(array.data()), array.shape(0), array.shape(1),
          array.strides(0) / size, array.strides(1) / size};
}

// No copy: `array` and `mean` must outlive the view.
inline Rows view(const py::array& array, const OptionalVector& mean = std::nullopt) {
  const bool single = py::isinstance<py::array_t<float>>(array);
  require(single || py::isinstance<py::array_t<double>>(array), "expected float32 or float64");
  const Rows rows = single ? typed_view<float>(array) : typed_view<double>(array);
  require(!mean || mean->size() == rows.rows(), "expected one mean per row");
  return mean ? rows.centred(mean->data()) : rows;
}

// Lets Python handle Ctrl-C. Taking the GIL can mean a wait, so it is done only now and then.
inline thread_local std::chrono::steady_clock::time_point last_poll;

inline void poll_signals() {
  if (std::chrono::steady_clock::now() - last_poll < std::chrono::milliseconds(50)) return;
  py::gil_scoped_acquire gil;
  if (PyErr_CheckSignals() != 0) throw py::error_already_set();
  last_poll = std::chrono::steady_clock::now();
}

template <class Kernel> auto without_gil(Kernel&& kernel) {
  last_poll = std::chrono::steady_clock::now();
  interrupt_hook = poll_signals;
  py::gil_scoped_release released;
  return kernel();
}

}  // namespace sensorsel::bindings
