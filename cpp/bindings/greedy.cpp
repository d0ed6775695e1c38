// The forward greedies. All but cost_qr return (indices, gains, informative, noise_singular,
// passes).
#include "common.hpp"
#include "sensorsel/correlated_greedy.hpp"
#include "sensorsel/cost_qr.hpp"
#include "sensorsel/determinant_greedy.hpp"
#include "sensorsel/variance_greedy.hpp"

namespace sensorsel::bindings {
namespace {

template <class Kernel> py::tuple select(const Request& request, Kernel&& kernel) {
  const Constraints limits = constraints(request);
  const Selection s = without_gil([&] { return kernel(std::get<0>(request), limits); });
  return py::make_tuple(to_array(s.indices), to_array(s.gains), s.informative, s.noise_singular,
                        s.passes);
}

}  // namespace

void bind_greedy(py::module_& module) {
  module.def("cost_qr", [](const py::array& modes, const Vector& costs) {
    return to_array(without_gil([&, rows = view(modes)] { return cost_qr(rows, costs); }));
  });

  module.def("variance_greedy", [](const Request& request, const py::array& factor,
                                   const OptionalVector& mean, const OptionalVector& noise_variance,
                                   const OptionalVector& weights) {
    return select(request, [&, rows = view(factor, mean)](Index count, const Constraints& limits) {
      return variance_greedy(rows, count, noise_variance.value_or(Vector()),
                             weights.value_or(Vector()), limits);
    });
  });

  module.def("determinant_greedy", [](const Request& request, const py::array& modes,
                                      const OptionalVector& noise_variance) {
    return select(request, [&, rows = view(modes)](Index count, const Constraints& limits) {
      return determinant_greedy(rows, count, noise_variance.value_or(Vector()), limits);
    });
  });

  module.def("correlated_greedy",
             [](const Request& request, const py::array& modes, const py::array& noise_factor,
                const OptionalVector& mean, const OptionalVector& noise_variance,
                const std::optional<Matrix>& removed) {
               const Rows rows = view(modes), noise = view(noise_factor, mean);
               return select(request, [&](Index count, const Constraints& limits) {
                 return correlated_greedy(rows, count, noise, noise_variance.value_or(Vector()),
                                          limits, removed.value_or(Matrix()));
               });
             });

  module.def("correlated_greedy_dense", [](const Request& request, const py::array& modes,
                                           const py::array& noise_cov,
                                           const OptionalVector& noise_variance) {
    const Rows rows = view(modes), noise = view(noise_cov);
    return select(request, [&](Index count, const Constraints& limits) {
      return correlated_greedy_dense(rows, count, noise, noise_variance.value_or(Vector()), limits);
    });
  });
}

}  // namespace sensorsel::bindings
