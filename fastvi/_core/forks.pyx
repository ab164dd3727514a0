"""Whether this process may open a parallel region.

A child of fork() inherits OpenMP's record of its parent's threads, but not the threads, and GCC's library
then waits for them for ever. Any library in the parent may have started them, and OpenMP cannot be asked. So
a forked process does the work of all its threads in one.
"""

cdef extern from * nogil:
    """
    #ifdef _WIN32
    #define fastvi_process() 1
    #else
    #include <unistd.h>
    #define fastvi_process() getpid()
    #endif
    """
    long process "fastvi_process" ()

cdef long FORKED_WITHOUT_EXEC = 0x40  # PF_FORKNOEXEC, among the flags that Linux keeps for a process
cdef int FLAGS_FIELD = 6  # in /proc/self/stat, counted from the field after the program's name


cdef bint was_forked() except -1:
    """Whether the fork came before this import. Only Linux says."""
    try:
        with open("/proc/self/stat", "rb") as status:
            return int(status.read().rpartition(b")")[2].split()[FLAGS_FIELD]) & FORKED_WITHOUT_EXEC != 0
    except (OSError, IndexError, ValueError):
        return False


cdef long safe_process = -1 if was_forked() else process()


cpdef bint threads_are_safe() noexcept nogil:
    """Ask before each parallel region, since a solver may be older than the process that runs it."""
    return process() == safe_process
