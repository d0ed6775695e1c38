// The two halves of a forward greedy, for the CUDA and Dask back ends.
#include <pybind11/functional.h>

#include "common.hpp"
#include "sensorsel/split_greedy.hpp"

namespace sensorsel::bindings {
namespace {

using Mean = py::array_t<double, py::array::c_style | py::array::forcecast>;
using Shape = std::pair<Index, bool>;

struct Race {
  Race(const Request& request, Index n)
      : limits(constraints(request)), candidates(n, std::get<0>(request), limits) {}

  Constraints limits;
  Candidates candidates;
};

}  // namespace

void bind_split(py::module_& module) {
  py::class_<Race>(module, "Candidates", py::module_local())
      .def(py::init<const Request&, Index>())
      .def("done", [](const Race& race) { return race.candidates.done(); })
      .def("forced",
           [](const Race& race) { return race.candidates.forced(race.candidates.taken()); })
      .def("first_open", [](const Race& race) { return race.candidates.first_open(); })
      .def("take",
           [](Race& race, Index i) {
             require(0 <= i && i < race.candidates.priority().size(), "no such candidate");
             race.candidates.take(i);
           })
      .def(
          "priority", [](const Race& race) -> const Vector& { return race.candidates.priority(); },
          py::return_value_policy::reference_internal);

  py::class_<SharedState>(module, "SharedState", py::module_local())
      .def(py::init([](Shape factor, Index capacity, std::function<Matrix(const Matrix&)> gram) {
        return new SharedState({factor.first, factor.second}, capacity, std::move(gram));
      }))
      .def(py::init([](Shape modes, Shape noise, Index capacity, double loudest,
                       const std::optional<Matrix>& removed) {
        return new SharedState({modes.first, modes.second}, {noise.first, noise.second}, capacity,
                               loudest, removed.value_or(Matrix()));
      }))
      .def("load", &SharedState::load)
      .def("scores", &SharedState::scores)
      .def("noise_singular", &SharedState::noise_singular)
      .def("next_phase",
           [](SharedState& state) { return state.with([](auto& c) { return c.next_phase(); }); })
      .def("prepare", [](SharedState& state) { state.with([](auto& c) { c.prepare(); }); })
      .def("maps", [](SharedState& state) { return state.with([](auto& c) { return c.maps(); }); })
      .def("add", [](SharedState& state, Index row) {
        const Step step = state.add(row);
        const auto [ll, lg, gg] = step.update;
        return std::tuple(step.gain, step.directions, std::tuple(ll, lg, gg), step.restart);
      });

  module.def("sweep_block", [](const std::vector<std::pair<py::array, std::optional<Mean>>>& inputs,
                               const MatrixView& scores, const Matrix& directions,
                               std::tuple<double, double, double> update) {
    std::vector<Rows> rows;
    for (const auto& [array, mean] : inputs) {
      require(!mean || mean->size() == view(array).rows(), "expected one mean per row");
      rows.push_back(view(array).centred(mean ? mean->data() : nullptr));
    }
    auto [array, out] = new_matrix(scores.rows(), 4);
    const auto [ll, lg, gg] = update;
    without_gil([&, &out = out, step = Step{-1, 0, directions, {ll, lg, gg}}] {
      sweep_block(rows, step, scores, out);
    });
    return array;
  });

  module.def("find_contenders",
             [](const MatrixView& scores, const Eigen::Ref<const Vector>& priority, double bar,
                Index first, Index most) {
               const Contenders found =
                   without_gil([&] { return find_contenders(scores, priority, bar, first, most); });
               return py::make_tuple(found.bar, found.top, to_array(found.indices), found.more);
             });
}

}  // namespace sensorsel::bindings
