/* Opening a file by the path that Python has for it: bytes, or on Windows a str. */
#ifndef FASTVI_OPENING_H
#define FASTVI_OPENING_H

#include <Python.h>
#include <errno.h>
#include <fcntl.h>

#ifdef _WIN32
#include <io.h>
#define fastvi_read(descriptor, place, size) _read(descriptor, place, (unsigned)(size))
#define fastvi_close _close
#else
#include <unistd.h>
#define fastvi_read read
#define fastvi_close close
#endif

/* Return a descriptor; or -1 and set errno; or -2 and set an exception, if the str is no path. */
static int fastvi_open(PyObject *path) {
    int descriptor, error;
#ifdef _WIN32
    wchar_t *name = PyUnicode_AsWideCharString(path, NULL);
    if (!name) return -2;
    descriptor = _wopen(name, _O_RDONLY | _O_BINARY | _O_NOINHERIT);
    error = errno;
    PyMem_Free(name);
#else
    PyObject *name;
    if (!PyUnicode_FSConverter(path, &name)) return -2;
    Py_BEGIN_ALLOW_THREADS /* a named pipe waits here for its writer */
    descriptor = open(PyBytes_AS_STRING(name), O_RDONLY);
    error = errno;
    Py_END_ALLOW_THREADS
    Py_DECREF(name);
#endif
    errno = error;
    return descriptor;
}

#endif
