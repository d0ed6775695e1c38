// The solve for the gaps of a table of sites and times. Arrays are C-ordered, in float32.
#include "common.hpp"
#include "sensorsel/space_time_solve.hpp"

namespace sensorsel::bindings {
namespace {

template <class T> using Array = py::array_t<T, py::array::c_style>;

bool shaped(const py::array& array, std::initializer_list<Index> shape) {
  return std::equal(shape.begin(), shape.end(), array.shape(), array.shape() + array.ndim());
}

py::tuple solve_gaps(const Array<float>& start, const Array<bool>& missing,
                     const Array<float>& gain, const Indices& edges, const Array<float>& matrices,
                     const std::optional<Array<Index>>& parents, const Array<double>& diagonals,
                     const std::optional<Array<float>>& force, double tolerance,
                     Index max_iterations) {
  require(start.ndim() == 2 && start.size() > 0 && matrices.ndim() == 3,
          "expected a table, and a matrix per band");
  const Index n = start.shape(0), times = start.shape(1), width = parents ? matrices.shape(2) : n;
  require(shaped(missing, {n, times}) && shaped(gain, {n, times}) &&
              (!force || shaped(*force, {n, times})) &&
              shaped(matrices, {length(edges) - 1, n, width}) &&
              (!parents || shaped(*parents, {n, width})) &&
              shaped(diagonals, {n, Gaps::kOrder + 1}),
          "the arrays' shapes do not agree");
  const BandedSpectrum<float> model{
      n, times, gain.data(), edges, matrices.data(), width, parents ? parents->data() : nullptr};
  Array<float> table({n, times}, start.data()), gradient({n, times});
  const auto result = without_gil([&, to = table.mutable_data(), slope = gradient.mutable_data()] {
    const Gaps gaps(missing.data(), n, times, diagonals.data());
    return space_time_solve(model, gaps, force ? force->data() : nullptr, tolerance, max_iterations,
                            to, slope);
  });
  return py::make_tuple(table, gradient, result.iterations, result.residual);
}

}  // namespace

void bind_space_time(py::module_& module) { module.def("space_time_solve", solve_gaps); }

}  // namespace sensorsel::bindings
