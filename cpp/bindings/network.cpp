// Lagged covariances and switching off.
#include "common.hpp"
#include "sensorsel/lagged_covariance.hpp"
#include "sensorsel/switch_off_greedy.hpp"

namespace sensorsel::bindings {

void bind_network(py::module_& module) {
  module.def("lagged_covariance", [](const py::array& series, Index lags) {
    const Rows rows = view(series);
    const Index side = rows.rows() * (lags + 1);
    auto [array, out] = new_matrix(side, side);
    without_gil([&, &out = out] { lagged_covariance(rows, lags, out); });
    return array;
  });

  using Pairs = std::pair<Vector, Matrix>;
  module.def("switch_off",
             [](const py::array& covariance, Index lags, double ridge,
                const std::optional<py::array>& kernel,
                const std::optional<std::pair<Pairs, Pairs>>& separable, Index n_off, bool total,
                const std::string& method, const Positions& include, bool weights) {
               NetworkModel model{view(covariance), lags, ridge};
               if (kernel) model.kernel = view(*kernel);
               if (separable) {
                 const auto& [time, space] = *separable;
                 model.separable = {{time.first, time.second}, {space.first, space.second}};
               }
               const OffMethod search = method == "exact"  ? OffMethod::kExact
                                        : method == "swap" ? OffMethod::kSwap
                                                           : OffMethod::kGreedy;
               const OffOptions options{total, search, indices(include), weights};
               OffResult r = without_gil([&] { return switch_off_greedy(model, n_off, options); });
               return py::make_tuple(to_array(r.indices), to_array(r.gains), to_array(r.added),
                                     std::move(r.weights));
             });
}

}  // namespace sensorsel::bindings
