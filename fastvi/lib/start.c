/* fastvi_start: start Python or join it, and fetch the table.
 *
 * The library is compiled with Python's headers but not linked to libpython, whose functions it looks up at
 * run time. Joining uses the stable ABI alone. Starting uses PyConfig, which belongs to one minor version,
 * because only that can keep Python off the locale and report a failure without ending the process.
 */
#define Py_NO_ENABLE_SHARED /* These two keep MSVC from linking Python's library by itself. */
#define Py_NO_LINK_LIB
#include <Python.h>

#include <fenv.h>
#include <stdarg.h>

#include "locate.h"
#include "start.h"

#define PYTHON_FUNCTIONS(X) \
    X(int, Py_IsInitialized, (void)) \
    X(const char *, Py_GetVersion, (void)) \
    X(void, PyPreConfig_InitPythonConfig, (PyPreConfig *)) \
    X(PyStatus, Py_PreInitialize, (const PyPreConfig *)) \
    X(void, PyConfig_InitPythonConfig, (PyConfig *)) \
    X(PyStatus, PyConfig_SetBytesString, (PyConfig *, wchar_t **, const char *)) \
    X(PyStatus, Py_InitializeFromConfig, (const PyConfig *)) \
    X(void, PyConfig_Clear, (PyConfig *)) \
    X(int, PyStatus_Exception, (PyStatus)) \
    X(int, PyRun_SimpleStringFlags, (const char *, PyCompilerFlags *)) \
    X(PyThreadState *, PyEval_SaveThread, (void)) \
    X(PyGILState_STATE, PyGILState_Ensure, (void)) \
    X(void, PyGILState_Release, (PyGILState_STATE)) \
    X(PyObject *, PyImport_ImportModule, (const char *)) \
    X(PyObject *, PyObject_GetAttrString, (PyObject *, const char *)) \
    X(void *, PyCapsule_GetPointer, (PyObject *, const char *)) \
    X(PyObject *, PySys_GetObject, (const char *)) \
    X(void, PyErr_Fetch, (PyObject **, PyObject **, PyObject **)) \
    X(void, PyErr_NormalizeException, (PyObject **, PyObject **, PyObject **)) \
    X(void, PyErr_Clear, (void)) \
    X(PyObject *, PyObject_Str, (PyObject *)) \
    X(PyObject *, PyUnicode_AsEncodedString, (PyObject *, const char *, const char *)) \
    X(char *, PyBytes_AsString, (PyObject *)) \
    X(void, Py_DecRef, (PyObject *))

#define DECLARE(result, name, parameters) result(*name) parameters;
static struct {
    PYTHON_FUNCTIONS(DECLARE)
} py;

/* Python's signal module takes over Ctrl-C when it is first imported, whatever the configuration says. */
static const char RETURN_SIGINT[] =
    "import signal\n"
    "if signal.getsignal(signal.SIGINT) is signal.default_int_handler:\n"
    "    signal.signal(signal.SIGINT, signal.SIG_DFL)\n";

enum { CAUSE_SIZE = 512 };

/* The lock guards these, and `py`. */
const fastvi_api *table;
static bool has_run;                    /* whether an interpreter has been started or joined */
static char failed_start[CAUSE_SIZE];   /* Python cannot be started again after a failure */
static Installation installation;

bool fail(Why why, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    if (why.text && why.size) vsnprintf(why.text, why.size, format, arguments);
    va_end(arguments);
    return false;
}

static bool find_functions(void *library, Why why) {
#define FIND(result, name, parameters) \
    if (!(py.name = (result(*) parameters)find_function(library, #name))) \
        return fail(why, "the Python in this process lacks the function " #name);
    PYTHON_FUNCTIONS(FIND)
    return true;
}

static PyStatus configure_and_start(void) {
    PyPreConfig early;
    py.PyPreConfig_InitPythonConfig(&early);
    early.configure_locale = 0;
    early.utf8_mode = 1;
    PyStatus status = py.Py_PreInitialize(&early);
    if (py.PyStatus_Exception(status)) return status;

    PyConfig config;
    py.PyConfig_InitPythonConfig(&config);
    config.install_signal_handlers = config.faulthandler = 0;
    config.configure_c_stdio = config.parse_argv = 0;
    /* From its executable, Python finds its standard library and its virtual environment. */
    status = py.PyConfig_SetBytesString(&config, &config.program_name, installation.executable);
    if (!py.PyStatus_Exception(status))
        status = py.PyConfig_SetBytesString(&config, &config.pythonpath_env, installation.search_path);
    if (!py.PyStatus_Exception(status)) status = py.Py_InitializeFromConfig(&config);
    py.PyConfig_Clear(&config);
    return status;
}

/* Leaves the GIL released. */
static bool start_python(Why why) {
    static const char OURS[] = Py_STRINGIFY(PY_MAJOR_VERSION) "." Py_STRINGIFY(PY_MINOR_VERSION) ".";
    if (strncmp(py.Py_GetVersion(), OURS, strlen(OURS)))
        return fail(why, "this program has loaded Python %.6s, but libfastvi was built for %sx",
                    py.Py_GetVersion(), OURS);
    PyStatus status = configure_and_start();
    if (py.PyStatus_Exception(status)) {
        snprintf(failed_start, sizeof failed_start, "cannot start %s: %s", installation.executable,
                 status.err_msg ? status.err_msg : "it asked to exit");
        return fail(why, "%s", failed_start);
    }
    py.PyRun_SimpleStringFlags(RETURN_SIGINT, NULL);
    py.PyEval_SaveThread();
    return true;
}

static bool start_or_join(Why why) {
    if (*failed_start) return fail(why, "%s", failed_start);
    if (has_run) return py.Py_IsInitialized() || fail(why, "Python has been finalised, and cannot restart");
    void *library = loaded_python();
    if (library && !find_functions(library, why)) return false;
    if (library && py.Py_IsInitialized()) return true;
    if (!locate_python(&installation, why)) return false;
    if (!library && !((library = load_library(installation.library, why)) && find_functions(library, why)))
        return false;
    /* Python reads .pth files in the locale's character set, which in most hosts is ASCII. */
    return py.Py_IsInitialized() || with_utf8(start_python, why);
}

/* Writes str(object) to CAUSE_SIZE bytes, and returns them. `object` may be NULL. */
static const char *describe(PyObject *object, char *text) {
    PyObject *string = object ? py.PyObject_Str(object) : NULL;
    PyObject *bytes = string ? py.PyUnicode_AsEncodedString(string, "utf-8", "backslashreplace") : NULL;
    snprintf(text, CAUSE_SIZE, "%s", bytes ? py.PyBytes_AsString(bytes) : "unknown");
    py.Py_DecRef(string);
    py.Py_DecRef(bytes);
    py.PyErr_Clear();
    return text;
}

static void explain_exception(Why why) {
    char kind[CAUSE_SIZE], cause[CAUSE_SIZE], python[CAUSE_SIZE];
    PyObject *type, *error, *traceback;
    py.PyErr_Fetch(&type, &error, &traceback);
    py.PyErr_NormalizeException(&type, &error, &traceback);
    PyObject *name = py.PyObject_GetAttrString(type, "__name__");
    describe(name, kind);
    describe(error, cause);
    fail(why, "cannot import fastvi: %s: %s (in %s)", kind, cause,
         describe(py.PySys_GetObject("executable"), python));
    py.Py_DecRef(name);
    py.Py_DecRef(type);
    py.Py_DecRef(error);
    py.Py_DecRef(traceback);
}

/* As fastvi_import_version, but it takes the GIL and leaves no exception. */
static const fastvi_api *import_table(int64_t version, Why why) {
    char python[CAUSE_SIZE];
    PyGILState_STATE gil = py.PyGILState_Ensure();
    PyObject *module = py.PyImport_ImportModule("fastvi.capi");
    PyObject *capsule = module ? py.PyObject_GetAttrString(module, "_table") : NULL;
    const fastvi_api *api = capsule ? py.PyCapsule_GetPointer(capsule, "fastvi.capi._table") : NULL;
    if (!api) {
        explain_exception(why);
    } else if (api->version < version) {
        fail(why, "this program needs version %lld of fastvi's C interface, but found version %lld; "
                  "upgrade fastvi (in %s)",
             (long long)version, (long long)api->version, describe(py.PySys_GetObject("executable"), python));
        api = NULL;
    }
    py.Py_DecRef(capsule);
    py.Py_DecRef(module);
    py.PyGILState_Release(gil);
    return api;
}

static const fastvi_api *start(int64_t version, Why why) {
    lock();
    bool running = start_or_join(why);
    has_run |= running;
    const fastvi_api *api = table;
    unlock();
    if (!running) return NULL;
    if (api && api->version >= version) return api;
    /* The lock is not held here: a thread that has the GIL may be waiting for it. */
    api = import_table(version, why);
    lock();
    if (api && !table) table = api;
    unlock();
    return api;
}

const fastvi_api *fastvi_start_version(int64_t version, char *why, size_t why_size) {
    fenv_t host;
    if (why && why_size) *why = 0;
    feholdexcept(&host); /* Python and NumPy do not expect floating-point traps. */
    /* The plain functions need the whole table of the library's own version. */
    const fastvi_api *api = start(Py_MAX(version, FASTVI_API_VERSION), (Why){why, why_size});
    fesetenv(&host);
    return api;
}

const fastvi_api *(fastvi_start)(char *why, size_t why_size) { return fastvi_start(why, why_size); }
