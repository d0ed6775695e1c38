// The extension module. It is built once per instruction set, under the name SENSORSEL_MODULE.
#include <pthread.h>

#include "common.hpp"
#include "sensorsel/core/blas.hpp"

namespace {

template <class Function> void borrow(const char* library, const char* name, Function& function) {
  const py::capsule capsule = py::module_::import(library).attr("__pyx_capi__")[name];
  function = reinterpret_cast<Function>(capsule.get_pointer());
}

void borrow_scipy_blas() {
  auto& routines = sensorsel::blas::routines;
  const char* blas = "scipy.linalg.cython_blas";
  borrow(blas, "dgemm", routines.dgemm);
  borrow(blas, "sgemm", routines.sgemm);
  borrow(blas, "dtrsm", routines.dtrsm);
  borrow("scipy.linalg.cython_lapack", "dpotrf", routines.dpotrf);
  borrow(blas, "dsyrk", routines.dsyrk);
  borrow(blas, "dtrmm", routines.dtrmm);
}

}  // namespace

PYBIND11_MODULE(SENSORSEL_MODULE, module) {
  borrow_scipy_blas();
#ifdef _OPENMP
  // A child would wait for ever on pool threads that fork() did not copy.
  pthread_atfork([] { omp_pause_resource_all(omp_pause_soft); }, nullptr, nullptr);
#endif
  module.def("max_threads", sensorsel::max_threads);
  sensorsel::bindings::bind_greedy(module);
  module.def("set_threads", []([[maybe_unused]] int count) {  // for the calling thread alone
#ifdef _OPENMP
    omp_set_num_threads(count);
#endif
  });
  sensorsel::bindings::bind_split(module);
  sensorsel::bindings::bind_product(module);
  sensorsel::bindings::bind_kalman(module);
  sensorsel::bindings::bind_subset(module);
  sensorsel::bindings::bind_network(module);
  sensorsel::bindings::bind_matrices(module);
}
