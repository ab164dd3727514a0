/* system.h for Linux and macOS. */
#define _GNU_SOURCE /* for dladdr */

#include <dlfcn.h>
#include <errno.h>
#include <fcntl.h>
#include <locale.h>
#include <pthread.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __APPLE__
#include <crt_externs.h>
#include <xlocale.h>
#define environ (*_NSGetEnviron())
#else
extern char **environ;
#endif

#include "built_for.h"
#include "system.h"

static pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;

void lock(void) { pthread_mutex_lock(&mutex); }
void unlock(void) { pthread_mutex_unlock(&mutex); }

void *loaded_python(void) {
    void *program = dlopen(NULL, RTLD_NOW);
    if (program && dlsym(program, "Py_IsInitialized")) return program;
    /* A plug-in may have loaded libpython for itself alone. */
    return dlopen("libpython" PYTHON_VERSION ".so.1.0", RTLD_NOW | RTLD_GLOBAL | RTLD_NOLOAD);
}

void *load_library(const char *path, Why why) {
    void *library = dlopen(path, RTLD_NOW | RTLD_GLOBAL);
    if (!library) fail(why, "cannot load libpython: %s", dlerror());
    return library;
}

void (*find_function(void *library, const char *name))(void) {
    return (void (*)(void))dlsym(library, name);
}

static bool copy_path(const char *source, char *path) {
    return source && *source && snprintf(path, PATH_SIZE, "%s", source) < PATH_SIZE;
}

bool own_path(char *path, bool follow_links) {
    Dl_info library;
    if (!dladdr(&mutex, &library)) return false;
    char *resolved = follow_links ? realpath(library.dli_fname, NULL) : NULL;
    bool found = copy_path(follow_links ? resolved : library.dli_fname, path);
    free(resolved);
    return found;
}

bool environment_variable(const char *name, char *value) { return copy_path(getenv(name), value); }

FILE *open_file(const char *path) { return fopen(path, "rb"); }

/* Returns 0, or else the number of an error. */
static int spawn(const char *const *arguments, int output, pid_t *child) {
    posix_spawn_file_actions_t actions;
    int error = posix_spawn_file_actions_init(&actions);
    if (error) return error;
    error = posix_spawn_file_actions_adddup2(&actions, output, STDOUT_FILENO);
    if (!error) error = posix_spawn_file_actions_adddup2(&actions, output, STDERR_FILENO);
    if (!error) error = posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
    if (!error) error = posix_spawnp(child, arguments[0], &actions, NULL, (char *const *)arguments, environ);
    posix_spawn_file_actions_destroy(&actions);
    return error;
}

long run_program(const char *const *arguments, char *output, size_t size, Why why) {
    int ends[2];
    pid_t child;
    size_t length = 0;
    if (pipe(ends)) {
        fail(why, "cannot make a pipe: %s", strerror(errno));
        return -1;
    }
    fcntl(ends[0], F_SETFD, FD_CLOEXEC);
    fcntl(ends[1], F_SETFD, FD_CLOEXEC);
    int error = spawn(arguments, ends[1], &child);
    close(ends[1]);
    while (!error && length + 1 < size) {
        ssize_t count = read(ends[0], output + length, size - length - 1);
        if (count > 0)
            length += (size_t)count;
        else if (count == 0 || errno != EINTR)
            break;
    }
    close(ends[0]);
    output[length] = 0;
    if (error) {
        fail(why, "cannot run %s: %s", arguments[0], strerror(error));
        return -1;
    }
    /* The exit status is of no use, since a host that handles SIGCHLD may have taken it. */
    while (waitpid(child, NULL, 0) < 0 && errno == EINTR) continue;
    return (long)length;
}

bool with_utf8(bool (*start)(Why), Why why) {
    locale_t utf8 = newlocale(LC_CTYPE_MASK, "C.UTF-8", (locale_t)0);
    if (!utf8) return start(why);
    locale_t before = uselocale(utf8);
    bool started = start(why);
    uselocale(before);
    freelocale(utf8);
    return started;
}
