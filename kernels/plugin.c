/* Registers core.davsr.STVSR, and hands each call to the Python package.
 *
 * Only VapourSynth's own module can turn nodes into Python objects. So STVSR parks its arguments
 * and calls vsdavsr._plugin.serve(), which calls Handover with a Python function; VapourSynth then
 * converts the arguments and the result for us. Python's API is looked up in the running process,
 * so one build serves every Python version. */
#ifdef _WIN32
#include <windows.h>

#include <psapi.h>
#else
#define _GNU_SOURCE
#include <dlfcn.h>
#endif
#include <stdio.h>

#include "VapourSynth4.h"

typedef struct {
  const VSMap *in;
  VSMap *out;
} Call;

#ifdef _MSC_VER
#define _Thread_local __declspec(thread)
#endif
static _Thread_local Call *pending;

static void *in_process(const char *name) {
#ifdef _WIN32
  /* Windows looks in one library at a time, and Python's is named for its version. */
  HMODULE modules[2048];
  DWORD bytes = 0;
  K32EnumProcessModules(GetCurrentProcess(), modules, sizeof modules, &bytes);
  for (size_t i = 0; i < min(bytes, sizeof modules) / sizeof *modules; ++i) {
    if (GetProcAddress(modules[i], "Py_IsInitialized")) return (void *)GetProcAddress(modules[i], name);
  }
  return NULL;
#else
  return dlsym(RTLD_DEFAULT, name);
#endif
}

#define PYTHON(result, name, ...) result (*name)(__VA_ARGS__) = (result(*)(__VA_ARGS__))in_process(#name)

static void fail(VSMap *out, const VSAPI *api, const char *what, const char *detail) {
  char message[2048];
  snprintf(message, sizeof message, "STVSR: %s%s", what, detail ? detail : "");
  api->mapSetError(out, message);
}

static void VS_CC stvsr(const VSMap *in, VSMap *out, void *data, VSCore *core, const VSAPI *api) {
  PYTHON(int, Py_IsInitialized, void);
  PYTHON(int, PyGILState_Ensure, void);
  PYTHON(void, PyGILState_Release, int);
  PYTHON(void *, PyImport_ImportModule, const char *);
  PYTHON(void *, PyObject_CallMethod, void *, const char *, const char *, ...);
  PYTHON(void *, PyErr_GetRaisedException, void);
  PYTHON(void *, PyObject_Repr, void *);
  PYTHON(const char *, PyUnicode_AsUTF8AndSize, void *, void *);
  PYTHON(void, PyErr_Clear, void);
  PYTHON(void, Py_DecRef, void *);
  if (!PyErr_GetRaisedException || !Py_IsInitialized()) {
    fail(out, api, "this filter must be called from a script that runs on Python 3.12 or newer", NULL);
    return;
  }

  Call call = {in, out}, *outer = pending;
  pending = &call;
  const int gil = PyGILState_Ensure();
  void *module = PyImport_ImportModule("vsdavsr._plugin");
  void *result = module ? PyObject_CallMethod(module, "serve", NULL) : NULL;
  if (!result) {
    void *error = PyErr_GetRaisedException(), *text = PyObject_Repr(error);
    fail(out, api, "the vsdavsr package failed (run `davsr doctor`): ", text ? PyUnicode_AsUTF8AndSize(text, NULL) : NULL);
    PyErr_Clear();
    Py_DecRef(text);
    Py_DecRef(error);
  }
  Py_DecRef(result);
  Py_DecRef(module);
  PyGILState_Release(gil);
  pending = outer;
}

static void VS_CC handover(const VSMap *in, VSMap *out, void *data, VSCore *core, const VSAPI *api) {
  Call *call = pending;
  if (!call) {
    api->mapSetError(out, "Handover is internal to vsdavsr: call STVSR");
    return;
  }
  pending = NULL;
  VSFunction *build = api->mapGetFunction(in, "build", 0, NULL);
  VSMap *result = api->createMap();
  api->callFunction(build, call->in, result);
  if (api->mapGetError(result)) {
    fail(call->out, api, "", api->mapGetError(result));
  } else if (api->mapGetType(result, "val") == ptVideoNode) {
    api->mapConsumeNode(call->out, "clip", api->mapGetNode(result, "val", 0, NULL), maReplace);
  } else {
    api->mapSetError(call->out, api->mapGetData(result, "val", 0, NULL));
  }
  api->freeMap(result);
  api->freeFunction(build);
}

VS_EXTERNAL_API(void) VapourSynthPluginInit2(VSPlugin *plugin, const VSPLUGINAPI *api) {
  api->configPlugin("org.vsdavsr.davsr", "davsr", "Space-time video super-resolution (DAVSR)",
                    VS_MAKE_VERSION(1, 2), VS_MAKE_VERSION(4, 0), 0, plugin);
  api->registerFunction("STVSR", DAVSR_SIGNATURE, "clip:vnode;", stvsr, NULL, plugin);
  api->registerFunction("Handover", "build:func;", "", handover, NULL, plugin);
}
