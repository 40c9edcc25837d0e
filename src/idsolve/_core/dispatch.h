/* IDSOLVE_VECTORISED compiles a function once per instruction set and picks one when the module loads,
   so that one wheel runs everywhere. Loops vectorise across outputs only, never across a sum, so every
   version rounds alike. So do those of IDSOLVE_FUSED, where each multiply-add is fused in the source: a
   CPU without that instruction gets the same result from the C library, more slowly. */
#include <math.h>
#include <stdlib.h>

#if defined(__x86_64__) && defined(__GLIBC__) && defined(__GNUC__) && !defined(__clang__) \
    && !defined(__SANITIZE_ADDRESS__)
#define IDSOLVE_VECTORISED __attribute__((flatten, target_clones("avx512f", "avx2", "default")))
#define IDSOLVE_FUSED __attribute__((flatten, target_clones("avx512f", "fma", "default")))
#define IDSOLVE_MULTIPLY_ADD fma
#else
#define IDSOLVE_VECTORISED
#define IDSOLVE_FUSED
#if defined(FP_FAST_FMA) || defined(__aarch64__)
#define IDSOLVE_MULTIPLY_ADD fma
#else
#define IDSOLVE_MULTIPLY_ADD(a, b, c) ((a) * (b) + (c))
#endif
#endif
