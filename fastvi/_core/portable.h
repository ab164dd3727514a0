/* The few things that Cython cannot say portably. */
#ifndef FASTVI_PORTABLE_H
#define FASTVI_PORTABLE_H

#include <stdint.h>
#include <string.h>

#if defined(__GNUC__)
#define FASTVI_INLINE static inline __attribute__((always_inline))
#elif defined(_MSC_VER)
#define FASTVI_INLINE static __forceinline
#else
#define FASTVI_INLINE static inline
#endif

/* Clones are made on x86-64, but not for Windows, where GCC misaligns the vectors that it keeps on the stack.
   FASTVI_LANES is the number of doubles in the widest vector that the build may use. 1 stands for plain C. */
#if !defined(__GNUC__) || defined(FASTVI_PLAIN_C)
#define FASTVI_LANES 1
#elif defined(__AVX2__)
#define FASTVI_LANES 4
#elif defined(__x86_64__) && !defined(_WIN32) && !defined(FASTVI_NO_SIMD)
#define FASTVI_LANES 4
#define FASTVI_DISPATCHES
#else
#define FASTVI_LANES 2
#endif
enum { fastvi_lanes = FASTVI_LANES };

/* FASTVI_CLONES marks a function that is compiled twice: for AVX2 with FMA, and for any x86-64 processor.
   tools/run_cython.py replaces the head of its definition by FASTVI_CLONED, which chooses at each call, and
   in whose body fastvi_lanes is the clone's own width. The compilers' target_clones attribute would need
   glibc's loader, and with Clang 14 it cannot ask for both AVX2 and FMA. */
#define FASTVI_CLONES
#ifdef FASTVI_DISPATCHES
#define FASTVI_LIST(...) __VA_ARGS__
#define FASTVI_CLONED(name, parameters, arguments) \
    FASTVI_INLINE void name##_body(const int fastvi_lanes, FASTVI_LIST parameters); \
    static __attribute__((noinline, target("avx2,fma,bmi,bmi2"))) void name##_avx2 parameters { \
        name##_body(4, FASTVI_LIST arguments); \
    } \
    static __attribute__((noinline)) void name##_sse2 parameters { name##_body(2, FASTVI_LIST arguments); } \
    static inline void name parameters { \
        if (fastvi_has_avx2()) name##_avx2 arguments; \
        else name##_sse2 arguments; \
    } \
    FASTVI_INLINE void name##_body(const int fastvi_lanes, FASTVI_LIST parameters)

/* This reads one word, which the compiler's run-time library sets when the module loads. */
FASTVI_INLINE int fastvi_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma") && __builtin_cpu_supports("bmi") &&
           __builtin_cpu_supports("bmi2");
}
#else
#define FASTVI_CLONED(name, parameters, arguments) static void name parameters
#endif

#ifdef __GNUC__
#define FASTVI_PREFETCH(address) __builtin_prefetch(address)
#else
#define FASTVI_PREFETCH(address) ((void)(address))
#endif

/* Under AddressSanitizer, touching these bytes is an error, though they lie within an allocation. */
#ifdef __has_feature
#define FASTVI_HAS_FEATURE(name) __has_feature(name)
#else
#define FASTVI_HAS_FEATURE(name) 0
#endif
#if defined(__SANITIZE_ADDRESS__) || FASTVI_HAS_FEATURE(address_sanitizer)
#include <sanitizer/asan_interface.h>
#define FASTVI_FENCE(address, bytes) ASAN_POISON_MEMORY_REGION(address, bytes)
#define FASTVI_UNFENCE(address, bytes) ASAN_UNPOISON_MEMORY_REGION(address, bytes)
#else
#define FASTVI_FENCE(address, bytes) ((void)0)
#define FASTVI_UNFENCE(address, bytes) ((void)0)
#endif

/* From 4 MB on, huge pages save page faults. NumPy has the same threshold. */
#ifdef __linux__
#include <sys/mman.h>
#endif
static inline void fastvi_prefer_huge_pages(void *address, size_t bytes) {
#ifdef MADV_HUGEPAGE
    size_t skip = 4096 - (size_t)address % 4096;
    if (bytes >= (size_t)1 << 22) madvise((char *)address + skip, bytes - skip, MADV_HUGEPAGE);
#else
    (void)address, (void)bytes;
#endif
}

#ifdef _MSC_VER
#include <intrin.h>
#define fastvi_exchange(place, value) _InterlockedExchange(place, value)
#else
#define fastvi_exchange(place, value) __atomic_exchange_n(place, value, __ATOMIC_ACQ_REL)
#endif

#ifdef _WIN32
#define WIN32_LEAN_AND_MEAN
#define NOMINMAX
#include <windows.h>
static inline double fastvi_clock(void) {
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    return (double)ticks.QuadPart / (double)frequency.QuadPart;
}
#else
#include <time.h>
static inline double fastvi_clock(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return (double)now.tv_sec + 1e-9 * (double)now.tv_nsec;
}
#endif

/* Magnitudes order as their bit patterns do, with NaN on top. A maximum over these integers
   vectorises and keeps NaN; a maximum over doubles does neither. */
static inline int64_t fastvi_magnitude_bits(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return bits & INT64_MAX;
}

/* The same for signed values. Applying fastvi_flip twice gives the bits back. */
static inline int64_t fastvi_flip(int64_t bits) { return bits < 0 ? bits ^ INT64_MAX : bits; }

static inline int64_t fastvi_ordered_bits(double value) {
    int64_t bits;
    memcpy(&bits, &value, sizeof bits);
    return fastvi_flip(bits);
}

static inline double fastvi_from_ordered_bits(int64_t bits) {
    double value;
    bits = fastvi_flip(bits);
    memcpy(&value, &bits, sizeof value);
    return value;
}

#endif
