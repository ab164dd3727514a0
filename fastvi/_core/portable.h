/* The few things that Cython cannot say portably. */
#ifndef FASTVI_PORTABLE_H
#define FASTVI_PORTABLE_H

#include <stdint.h>
#include <string.h>

/* Compile a function twice and let the loader choose. That takes ifuncs, which only glibc has. */
#if defined(FASTVI_NO_SIMD) || !defined(__x86_64__) || !defined(__GLIBC__) || defined(__clang__)
#define FASTVI_CLONES
#elif __GNUC__ >= 12
#define FASTVI_CLONES __attribute__((target_clones("arch=x86-64-v3", "default")))
#else
#define FASTVI_CLONES __attribute__((target_clones("avx2", "default")))
#endif

#ifdef __GNUC__
#define FASTVI_PREFETCH(address) __builtin_prefetch(address)
#else
#define FASTVI_PREFETCH(address) ((void)(address))
#endif

/* Under AddressSanitizer, touching these bytes is an error, though they lie within an allocation. */
#ifdef __SANITIZE_ADDRESS__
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
