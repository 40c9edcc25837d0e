/* IDSOLVE_VECTORISED compiles a function once per instruction set and picks one when the module loads,
   so that one wheel runs everywhere. Loops vectorise across outputs only, never across a sum, so every
   version rounds alike. */
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) \
    && !defined(__SANITIZE_ADDRESS__)
#define IDSOLVE_VECTORISED __attribute__((flatten, target_clones("avx512f", "avx2", "default")))
#else
#define IDSOLVE_VECTORISED
#endif
