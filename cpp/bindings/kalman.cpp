// The Kalman filters, as one object that may or may not learn its kernels.
#include "common.hpp"
#include "sensorsel/multi_kernel_kalman.hpp"

namespace sensorsel::bindings {
namespace {

using StateTuple = std::tuple<Vector, Matrix, Indices, Matrix, Matrix, bool, bool, Index, Matrix>;
using KernelTuple = std::tuple<Matrix, double, double, double, Vector, Vector, Index>;
using LearnerTuple = std::tuple<Matrix, KernelTuple, KernelTuple, Index>;

template <class T, class Tuple> T from_tuple(const Tuple& fields) {
  return std::apply([](const auto&... field) { return T{field...}; }, fields);
}

Transition to_transition(const py::object& value) {
  if (py::isinstance<py::float_>(value)) return value.cast<double>();
  if (py::isinstance<py::array>(value)) return value.cast<Matrix>();
  return value.cast<Transition::Sparse>();
}

KernelLearner to_learner(const LearnerTuple& fields) {
  const auto& [vectors, state, instant, max_steps] = fields;
  const Index n = vectors.rows();
  for (const LearntKernel& k : {from_tuple<LearntKernel>(state), from_tuple<LearntKernel>(instant)})
    require(vectors.cols() == n && k.dictionary.rows() == n && k.power.size() == n &&
                k.weights.size() > 0 && k.weights.size() == k.dictionary.cols(),
            "the learner's arrays differ in size");
  return {std::make_shared<const Matrix>(vectors),
          {from_tuple<LearntKernel>(state), from_tuple<LearntKernel>(instant)},
          max_steps};
}

struct Filter {
  KrigedKalman kalman;
  std::optional<KernelLearner> learner;

  // Rows are slots. If it throws, as on Ctrl-C, the filter is as it was.
  py::tuple run(const py::array& array, bool with_variance) {
    const Rows readings = view(array);
    const Index n = kalman.nodes(), slots = readings.rows();
    auto [trend, trend_out] = new_matrix(n, slots);
    auto [instant, instant_out] = new_matrix(n, slots);
    auto [variance, variance_out] = new_matrix(n, with_variance ? slots : 0);
    without_gil([&, &trends = trend_out, &instants = instant_out, &variances = variance_out] {
      const auto advance = [&](Index t) {
        kalman.step(readings.row(t));
        trends.col(t) = kalman.trend();
        instants.col(t) = kalman.instant();
        if (with_variance) variances.col(t) = kalman.variance();
        if (learner) learner->learn(kalman);
      };
      if (slots == 1) {  // too short to interrupt, and to be worth a copy
        interrupt_hook = nullptr;
        return advance(0);
      }
      const KalmanState state = kalman.state();
      const std::optional<KernelLearner> learnt = learner;
      try {
        for (Index t = 0; t < slots; ++t, check_interrupt()) advance(t);
      } catch (...) {
        interrupt_hook = nullptr;  // a second Ctrl-C must not stop the way back
        if ((learner = learnt)) kalman.set_kernels(learner->covariance(0), learner->covariance(1));
        kalman.restore(state);
        throw;
      }
    });
    return py::make_tuple(trend, instant, variance);
  }
};

}  // namespace

void bind_kalman(py::module_& module) {
  py::class_<Filter>(module, "Kalman", py::module_local())
      .def(py::init([](const StateTuple& state, const py::object& transition, double noise_variance,
                       const std::optional<std::pair<Matrix, Matrix>>& kernels,
                       const std::optional<LearnerTuple>& learning) {
        require(kernels.has_value() != learning.has_value(), "expected kernels or a learner");
        require(!kernels || (kernels->first.rows() == kernels->first.cols() &&
                             kernels->second.rows() == kernels->second.cols()),
                "expected square kernels");
        std::optional<KernelLearner> learner;
        if (learning) learner = to_learner(*learning);
        KalmanModel model{learner ? learner->covariance(0) : Covariance(kernels->first),
                          learner ? learner->covariance(1) : Covariance(kernels->second),
                          to_transition(transition), noise_variance};
        return Filter{{std::move(model), from_tuple<KalmanState>(state)}, std::move(learner)};
      }))
      .def("run", &Filter::run)
      .def("state",
           [](const Filter& filter) {
             const KalmanState& s = filter.kalman.state();
             return StateTuple(s.mean, s.covariance, s.sampled, s.lower, s.whitened, s.repeatable,
                               s.frozen, s.frozen_steps, s.growth);
           })
      .def("learnt", [](const Filter& filter, int which) {
        const LearntKernel& kernel = filter.learner.value().kernels.at(which);
        return std::tuple(kernel.weights, kernel.power, kernel.slots);
      });
}

}  // namespace sensorsel::bindings
