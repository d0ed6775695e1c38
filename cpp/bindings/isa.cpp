// Reports which builds of the core this CPU can run. Compiled for the baseline.
#include "isa.hpp"

#include <Python.h>

namespace {

PyModuleDef definition = {PyModuleDef_HEAD_INIT, "_isa", {}, 0, {}, {}, {}, {}, {}};

}  // namespace

PyMODINIT_FUNC PyInit__isa() {
  PyObject* module = PyModule_Create(&definition);
  if (module && PyModule_AddIntConstant(module, "level", sensorsel::cpu_level()) < 0)
    Py_CLEAR(module);
  return module;
}
