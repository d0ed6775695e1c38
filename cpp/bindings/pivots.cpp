// The kernels of the drop-in's GQR and TPGR.
#include "common.hpp"
#include "sensorsel/pivoted_qr.hpp"
#include "sensorsel/two_point_greedy.hpp"

namespace sensorsel::bindings {

void bind_pivots(py::module_& module) {
  py::class_<PivotedQR>(module, "PivotedQR", py::module_local())
      .def(py::init([](const py::array& modes) {
        return without_gil([rows = view(modes)] { return PivotedQR(rows); });
      }))
      .def("pivot", [](PivotedQR& qr, const py::array_t<bool, py::array::c_style>& allowed) {
        require(allowed.size() == qr.size(), "expected one flag per candidate");
        return without_gil([&, flags = allowed.data()] { return qr.pivot(flags); });
      });

  module.def("two_point_greedy", [](const py::array& modes, Index count, const Vector& weights) {
    const Rows rows = view(modes);
    return to_array(without_gil([&] { return two_point_greedy(rows, count, weights); }));
  });
}

}  // namespace sensorsel::bindings
