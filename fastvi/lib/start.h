/* The public header with its functions exported, and the table that they share. */
#ifndef FASTVI_START_H
#define FASTVI_START_H

#ifdef _WIN32
#define FASTVI_LINKAGE __declspec(dllexport)
#else
#define FASTVI_LINKAGE __attribute__((visibility("default")))
#endif

#include "fastvi_host.h"

/* NULL until fastvi_start has succeeded, and never changed afterwards. */
extern const fastvi_api *table;

#endif
