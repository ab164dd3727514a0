/* system.h for Windows. */
#include <windows.h>

#include <string.h>

#include "built_for.h"
#include "system.h"

enum { COMMAND_SIZE = 32767 }; /* the limit of CreateProcess */

static SRWLOCK mutex = SRWLOCK_INIT;

void lock(void) { AcquireSRWLockExclusive(&mutex); }
void unlock(void) { ReleaseSRWLockExclusive(&mutex); }

static bool widen(const char *text, wchar_t *wide, int size) {
    return MultiByteToWideChar(CP_UTF8, 0, text, -1, wide, size) > 0;
}

/* `length` is what the function that filled `wide` returned. */
static bool narrow(const wchar_t *wide, DWORD length, char *text) {
    if (length == 0 || length >= PATH_SIZE) return false;
    return WideCharToMultiByte(CP_UTF8, 0, wide, -1, text, PATH_SIZE, NULL, NULL) > 0;
}

void *loaded_python(void) { return GetModuleHandleA(PYTHON_DLL); }

void *load_library(const char *path, Why why) {
    wchar_t wide[PATH_SIZE];
    HMODULE library = NULL;
    if (widen(path, wide, PATH_SIZE)) library = LoadLibraryExW(wide, NULL, LOAD_WITH_ALTERED_SEARCH_PATH);
    if (!library) fail(why, "cannot load %s: Windows error %lu", path, GetLastError());
    return library;
}

void (*find_function(void *library, const char *name))(void) {
    return (void (*)(void))GetProcAddress(library, name);
}

bool own_path(char *path, bool follow_links) {
    const DWORD flags = GET_MODULE_HANDLE_EX_FLAG_FROM_ADDRESS | GET_MODULE_HANDLE_EX_FLAG_UNCHANGED_REFCOUNT;
    wchar_t wide[PATH_SIZE];
    HMODULE library;
    if (follow_links || !GetModuleHandleExW(flags, (LPCWSTR)&mutex, &library)) return false;
    if (!narrow(wide, GetModuleFileNameW(library, wide, PATH_SIZE), path)) return false;
    while ((path = strchr(path, '\\'))) *path = '/';
    return true;
}

bool environment_variable(const char *name, char *value) {
    wchar_t wide_name[PATH_SIZE], wide[PATH_SIZE];
    if (!widen(name, wide_name, PATH_SIZE)) return false;
    return narrow(wide, GetEnvironmentVariableW(wide_name, wide, PATH_SIZE), value);
}

FILE *open_file(const char *path) {
    wchar_t wide[PATH_SIZE];
    return widen(path, wide, PATH_SIZE) ? _wfopen(wide, L"rb") : NULL;
}

/* Quotes each argument. None of ours has a backslash at its end or before a quote. */
static bool command_line(const char *const *arguments, wchar_t *wide) {
    static char line[COMMAND_SIZE];
    char *end = line;
    for (; *arguments; arguments++) {
        if ((size_t)(end - line) + 2 * strlen(*arguments) + sizeof "\"\" " > COMMAND_SIZE) return false;
        *end++ = '"';
        for (const char *letter = *arguments; *letter; *end++ = *letter++)
            if (*letter == '"') *end++ = '\\';
        *end++ = '"';
        *end++ = ' ';
    }
    *end = 0;
    return widen(line, wide, COMMAND_SIZE);
}

long run_program(const char *const *arguments, char *output, size_t size, Why why) {
    static wchar_t command[COMMAND_SIZE];
    SECURITY_ATTRIBUTES inherited = {.nLength = sizeof inherited, .bInheritHandle = TRUE};
    STARTUPINFOW startup = {.cb = sizeof startup, .dwFlags = STARTF_USESTDHANDLES};
    PROCESS_INFORMATION child;
    HANDLE reader;
    DWORD length = 0, count;
    if (!command_line(arguments, command) || !CreatePipe(&reader, &startup.hStdOutput, &inherited, 0)) {
        fail(why, "cannot prepare to run %s", arguments[0]);
        return -1;
    }
    SetHandleInformation(reader, HANDLE_FLAG_INHERIT, 0);
    startup.hStdError = startup.hStdOutput;
    BOOL runs =
        CreateProcessW(NULL, command, NULL, NULL, TRUE, CREATE_NO_WINDOW, NULL, NULL, &startup, &child);
    if (!runs) fail(why, "cannot run %s: Windows error %lu", arguments[0], GetLastError());
    CloseHandle(startup.hStdOutput);
    while (runs && length + 1 < size &&
           ReadFile(reader, output + length, (DWORD)size - length - 1, &count, NULL))
        length += count;
    CloseHandle(reader);
    output[length] = 0;
    if (!runs) return -1;
    CloseHandle(child.hThread);
    CloseHandle(child.hProcess);
    return (long)length;
}

/* On Windows, Python does not take its character set from the C locale. */
bool with_utf8(bool (*start)(Why), Why why) { return start(why); }
