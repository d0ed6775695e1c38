// The extension module. It is built once per instruction set, under the name SENSORSEL_MODULE.
#include <algorithm>
#include <string>

#include "common.hpp"
#include "parts.hpp"  // written by CMake: defines bind_all()

#if defined(_OPENMP) && !defined(_WIN32)
#include <dlfcn.h>
#include <pthread.h>
#endif

namespace sensorsel::bindings {
namespace {

// A capsule's name is its function's C signature, such as "void (char *, int *, double *)".
bool is_callable(const fortran::Routine& routine, const std::string& signature) {
  return signature.rfind("void (", 0) == 0 &&
         std::count(signature.begin(), signature.end(), '*') == routine.arity &&
         std::count(signature.begin(), signature.end(), ',') == routine.arity - 1 &&
         (fortran::kAnyIntegerWidth || signature.find(" int *") != std::string::npos);
}

void borrow_scipy_blas() {
  const py::dict blas = py::module_::import("scipy.linalg.cython_blas").attr("__pyx_capi__");
  const py::dict lapack = py::module_::import("scipy.linalg.cython_lapack").attr("__pyx_capi__");
  for (auto* routine = fortran::Routine::first; routine; routine = routine->next) {
    const py::capsule capsule = (blas.contains(routine->name) ? blas : lapack)[routine->name];
    const std::string signature = capsule.name() ? capsule.name() : "";
    if (!is_callable(*routine, signature))
      throw py::import_error("this SciPy declares " + std::string(routine->name) + " as '" +
                             signature +
                             "', which sensorsel cannot call: install SciPy's wheel from PyPI");
    routine->address = capsule.get_pointer();
  }
}

// A child would wait for ever on pool threads that fork() did not copy, so they are ended first.
// The libgomp that was loaded first, such as torch 2.4's, may be too old for that: a child then
// keeps to one thread.
void prepare_for_fork() {
#if defined(_OPENMP) && !defined(_WIN32)
  static const auto pause =
      reinterpret_cast<int (*)(int)>(dlsym(RTLD_DEFAULT, "omp_pause_resource_all"));
  if (pause) {
    pthread_atfork([] { pause(/* omp_pause_soft */ 1); }, nullptr, nullptr);
  } else {
    pthread_atfork(nullptr, nullptr, [] { thread_limit = 1; });
  }
#endif
}

void bind_threads(py::module_& module) {
  prepare_for_fork();
  module.def("max_threads", max_threads);
  module.def("set_threads", set_threads);
#ifdef _OPENMP
  module.attr("openmp") = true;
#else
  module.attr("openmp") = false;
#endif
}

}  // namespace
}  // namespace sensorsel::bindings

PYBIND11_MODULE(SENSORSEL_MODULE, module) {
  sensorsel::bindings::borrow_scipy_blas();
  sensorsel::bindings::bind_threads(module);
  sensorsel::bindings::bind_all(module);
}
