// Reports which builds of the core this CPU can run. Compiled for the baseline.
#include <Python.h>

namespace {

int level() {
#if defined(__x86_64__)
  __builtin_cpu_init();
  // The builds are compiled for exactly these features: see CMakeLists.txt.
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  if (!__builtin_cpu_supports("avx512f") || !__builtin_cpu_supports("avx512dq") ||
      !__builtin_cpu_supports("avx512vl") || !__builtin_cpu_supports("avx512bw"))
    return 1;
  return 2;
#else
  return 0;
#endif
}

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_isa", {}, 0, {}, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC PyInit__isa() {
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddIntConstant(module, "level", level()) < 0) Py_CLEAR(module);
  return module;
}
