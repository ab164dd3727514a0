/* Finding the Python that libfastvi belongs to. */
#ifndef FASTVI_LOCATE_H
#define FASTVI_LOCATE_H

#include "system.h"

typedef struct {
    const char *executable;
    const char *library;     /* libpython */
    const char *search_path; /* in place of PYTHONPATH */
} Installation;

/* Call it with the lock. The texts last until the next call. */
bool locate_python(Installation *found, Why why);

#endif
