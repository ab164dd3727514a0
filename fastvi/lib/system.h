/* What libfastvi needs from the operating system: posix.c and windows.c. On Windows, text is UTF-8. */
#ifndef FASTVI_SYSTEM_H
#define FASTVI_SYSTEM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdio.h>

enum { PATH_SIZE = 4096 }; /* Linux's limit */

/* The caller's buffer for the cause of a failure. */
typedef struct {
    char *text;
    size_t size;
} Why;

/* Writes the cause as printf would, and returns false. */
bool fail(Why why, const char *format, ...);

/* One lock for the whole library. */
void lock(void);
void unlock(void);

/* The library or program with Python's functions, if this process has one already; otherwise NULL. */
void *loaded_python(void);
/* Loads a library so that Python's extension modules see its functions. */
void *load_library(const char *path, Why why);
void (*find_function(void *library, const char *name))(void);

/* These fill PATH_SIZE bytes, or return false. An empty variable counts as unset. */
bool own_path(char *path, bool follow_links);
bool environment_variable(const char *name, char *value);

FILE *open_file(const char *path);

/* Runs a program, which is looked for on PATH unless it has a folder. Its standard output and standard error
 * go to `output`, with a terminator. Returns how many bytes they have, or -1 if the program cannot be run. */
long run_program(const char *const *arguments, char *output, size_t size, Why why);

/* Calls `start` with UTF-8 as this thread's character set. The locale of the process does not change. */
bool with_utf8(bool (*start)(Why), Why why);

#endif
