/* Function multiversioning: a portable build that uses wide vectors where the processor has them.
   Put DYNEST_CLONES before a function whose loops should be compiled once for each level. */
#ifndef DYNEST_CLONES_H
#define DYNEST_CLONES_H

#include <stdlib.h> /* defines __GLIBC__, whose loader picks the clone */

#if defined(__x86_64__) && defined(__GLIBC__) && !defined(__clang__) && __GNUC__ >= 12
#define DYNEST_CLONES __attribute__((target_clones("arch=x86-64-v4", "arch=x86-64-v3", "default")))
#else
#define DYNEST_CLONES
#endif

#if defined(_MSC_VER)
#define DYNEST_RESTRICT __restrict
#else
#define DYNEST_RESTRICT __restrict__
#endif

#endif
