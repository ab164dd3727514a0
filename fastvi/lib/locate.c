/* A wheel cannot know where it will be installed, nor link libpython. So the library looks for a Python near
 * its own file, and runs that once to ask where libpython is. */
#include <string.h>

#include "built_for.h"
#include "locate.h"

enum { OUTPUT_SIZE = 1 << 20 }; /* room for the answer after all that PYTHONVERBOSE prints */

/* The ways from the library's folder, which is site-packages/fastvi/lib, to an environment's Python. */
#ifdef _WIN32
static const char IN_ENVIRONMENT[] = "/site-packages/fastvi/";
static const char *const NEARBY[] = {"../../../../Scripts/python.exe", "../../../../python.exe"};
static const char ON_PATH[] = "python.exe";
#else
static const char IN_ENVIRONMENT[] = "/python" PYTHON_VERSION "/site-packages/fastvi/";
static const char *const NEARBY[] = {"../../../../../bin/python" PYTHON_VERSION,
                                     "../../../../../bin/python3"};
static const char ON_PATH[] = "python" PYTHON_VERSION;
#endif

/* Joins a folder and a relative path. Each leading "../" takes a name off the folder, so that a symbolic
 * link among its parents is left by the way that it was entered. */
static bool join(const char *folder, const char *name, char *path) {
    size_t length = strlen(folder);
    for (; strncmp(name, "../", 3) == 0; name += 3) {
        while (length && folder[length - 1] != '/') length--;
        if (length-- == 0) return false;
    }
    return snprintf(path, PATH_SIZE, "%.*s/%s", (int)length, folder, name) < PATH_SIZE;
}

static bool exists(const char *folder, const char *name, char *path) {
    FILE *file = join(folder, name, path) ? open_file(path) : NULL;
    if (file) fclose(file);
    return file != NULL;
}

/* An editable install leaves the library in its build directory, where a file names the Python. */
static bool read_editable(const char *folder, char *python) {
    char path[PATH_SIZE];
    FILE *file = join(folder, "editable-python.txt", path) ? open_file(path) : NULL;
    if (!file) return false;
    bool found = fgets(python, PATH_SIZE, file) != NULL;
    fclose(file);
    if (found) python[strcspn(python, "\r\n")] = 0;
    return found;
}

/* Drops the file's name from a path, and each "name/.." that a linker's options have left in it. */
static void reduce_to_folder(char *path) {
    char *slash = strrchr(path, '/'), *up;
    *(slash ? slash + 1 : path) = 0;
    while ((up = strstr(path, "/../"))) {
        char *name = up;
        while (name > path && name[-1] != '/') name--;
        if (name == path) break;
        memmove(name, up + 4, strlen(up + 4) + 1);
    }
    if (*path) path[strlen(path) - 1] = 0;
}

/* Sets `package` if the library lies in a fastvi, and `python` if that lies in an environment. */
static bool look_around(bool follow_links, char *python, char *package) {
    char folder[PATH_SIZE], path[PATH_SIZE];
    if (!own_path(folder, follow_links)) return false;
    reduce_to_folder(folder);
    if (read_editable(folder, python)) return true;
    if (!exists(folder, "../capi/__init__.py", path) || !join(folder, "../.", package)) return false;
    if (!strstr(folder, IN_ENVIRONMENT)) return false;
    for (size_t k = 0; k < sizeof NEARBY / sizeof *NEARBY; k++)
        if (exists(folder, NEARBY[k], python)) return true;
    return false;
}

/* The line of a failed Python's output that gives the cause. */
static const char *cause_in(char *output) {
    char *line = strstr(output, "Fatal Python error"), *end = output + strlen(output);
    while (end > output && strchr("\r\n", end[-1])) *--end = 0;
    if (!line) line = strrchr(output, '\n') ? strrchr(output, '\n') + 1 : output;
    line[strcspn(line, "\r\n")] = 0;
    return *line ? line : "it does not answer as a Python does";
}

/* Each answer follows a zero byte. Whatever Python printed as it started comes before the first. */
static bool read_answers(const char *output, size_t length, Installation *found) {
    const char **answers[] = {&found->executable, &found->library, &found->search_path};
    const char *text = output;
    for (size_t k = 0; k < sizeof answers / sizeof *answers; k++) {
        text += strlen(text) + 1;
        if (text >= output + length) return false;
        *answers[k] = text;
    }
    return true;
}

bool locate_python(Installation *found, Why why) {
    static char output[OUTPUT_SIZE];
    char python[PATH_SIZE], package[PATH_SIZE] = "", cause[PATH_SIZE];
    const char *advice = "check FASTVI_PYTHON";
    if (!environment_variable("FASTVI_PYTHON", python)) {
        advice = "FASTVI_PYTHON can name another Python";
        /* An installer may fill an environment with links, and a user may link to the library itself. */
        if (!look_around(false, python, package) && !look_around(true, python, package))
            strcpy(python, ON_PATH);
    }
    const char *arguments[] = {python, "-c", DESCRIBE_PYTHON, PYTHON_VERSION, package, NULL};
    long length = run_program(arguments, output, sizeof output, (Why){cause, sizeof cause});
    if (length < 0) return fail(why, "%s; %s", cause, advice);
    if (read_answers(output, (size_t)length, found)) return true;
    return fail(why, "cannot embed %s: %s; %s", python, cause_in(output), advice);
}
