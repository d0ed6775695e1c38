// Reductions and products of a matrix whose rows are centred as they are read.
#include "sensorsel/core/products.hpp"

#include "common.hpp"
#include "sensorsel/moments.hpp"
#include "sensorsel/square_factor.hpp"

namespace sensorsel::bindings {

void bind_products(py::module_& module) {
  module.def("moments", [](const py::array& array) {
    Moments m = without_gil([rows = view(array)] { return moments(rows); });
    return std::tuple(std::move(m.count), std::move(m.mean), std::move(m.variance));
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
               py::array_t<double, py::array::f_style> product({rows.rows(), right.cols()});
               auto out = Matrix::Map(product.mutable_data(), rows.rows(), right.cols());
               without_gil([&] { multiply(rows, right, out); });
               return product;
             });
}

}  // namespace sensorsel::bindings
