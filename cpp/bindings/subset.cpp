// Kernel subsets.
#include "common.hpp"
#include "sensorsel/kernel_subset.hpp"

namespace sensorsel::bindings {

void bind_subset(py::module_& module) {
  module.def("kernel_subset", [](const Request& request, const py::array& kernel,
                                 const py::array& second_moment, double ridge, int method,
                                 bool swaps, double tolerance, Index max_iterations,
                                 std::uint64_t seed) {
    const SubsetProblem problem{view(kernel), view(second_moment), ridge};
    const Constraints limits = constraints(request);
    SubsetOptions options{static_cast<SubsetMethod>(method), swaps, tolerance, max_iterations};
    options.seed = seed;
    const auto [s, r] =
        without_gil([&] { return kernel_subset(problem, std::get<0>(request), limits, options); });
    return py::make_tuple(to_array(s.indices), to_array(s.gains), Vector(r.weights), r.lower_bound,
                          r.value, r.converged);
  });
}

}  // namespace sensorsel::bindings
