// Reductions and products of a matrix whose rows are centred as they are read.
#include "common.hpp"
#include "sensorsel/core/products.hpp"
#include "sensorsel/core/symmetric.hpp"
#include "sensorsel/moments.hpp"
#include "sensorsel/square_factor.hpp"

namespace sensorsel::bindings {

void bind_matrices(py::module_& module) {
  module.def("moments", [](const py::array& array) {
    Moments m = without_gil([rows = view(array)] { return moments(rows); });
    return std::tuple(std::move(m.count), std::move(m.mean), std::move(m.variance));
  });

  module.def("require_symmetric", [](const py::array& array, const std::string& name) {
    without_gil([&, rows = view(array)] { require_symmetric(rows, name); });
  });

  module.def("gram", [](const py::array& array, const OptionalVector& mean) {
    return without_gil([rows = view(array, mean)] { return gram(rows); });
  });

  module.def("square_factor", [](const py::array& array, const OptionalVector& mean) {
    return without_gil([rows = view(array, mean)] { return square_factor(rows); });
  });

  module.def("multiply",
             [](const py::array& array, const OptionalVector& mean, const Matrix& right) {
               const Rows rows = view(array, mean);
               auto [product, out] = new_matrix(rows.rows(), right.cols());
               without_gil([&, &out = out] { multiply(rows, right, out); });
               return product;
             });
}

}  // namespace sensorsel::bindings
