/* The two inner loops of a look-up, written out for x86 because compilers vectorise neither well. The
   version is chosen at run time. Both fuse each multiply-add, in the same order, and so round alike. */
#include <math.h>
#include <stdint.h>

enum { LANES = 4, REGISTERS = 8, BLOCK = LANES * REGISTERS };  /* A block fills half the registers. */

/* products = weights times table. The table has blocks of columns, each with `rows` rows. */
static void multiply_plainly(
    const double *weights, int64_t rows, const double *table, int64_t columns, double *products
) {
    for (int64_t column = 0; column < columns; column += BLOCK, table += BLOCK * rows) {
        double sums[BLOCK] = {0};
        for (int64_t i = 0; i < rows; i++)
            for (int j = 0; j < BLOCK; j++) sums[j] = fma(weights[i], table[BLOCK * i + j], sums[j]);
        for (int j = 0; j < BLOCK; j++) products[column + j] = sums[j];
    }
}

/* For each group of products, which ends at a multiple of LANES, the largest in each lane. */
static void maximise_plainly(const double *products, const int32_t *ends, int64_t groups, double *best) {
    for (int64_t group = 0, column = 0; group < groups; group++, best += LANES) {
        for (int j = 0; j < LANES; j++) best[j] = products[column + j];
        for (; column < ends[group]; column += LANES)
            for (int j = 0; j < LANES; j++) best[j] = products[column + j] > best[j] ? products[column + j] : best[j];
    }
}

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

static int has_wide_loops(void) { return __builtin_cpu_supports("avx") && __builtin_cpu_supports("fma"); }

__attribute__((target("avx,fma"))) static void multiply_widely(
    const double *weights, int64_t rows, const double *table, int64_t columns, double *products
) {
    for (int64_t column = 0; column < columns; column += BLOCK) {
        __m256d sums[REGISTERS];
#pragma GCC unroll 8
        for (int j = 0; j < REGISTERS; j++) sums[j] = _mm256_setzero_pd();
        for (int64_t i = 0; i < rows; i++, table += BLOCK) {
            __m256d weight = _mm256_set1_pd(weights[i]);
#pragma GCC unroll 8
            for (int j = 0; j < REGISTERS; j++)
                sums[j] = _mm256_fmadd_pd(weight, _mm256_loadu_pd(table + LANES * j), sums[j]);
        }
#pragma GCC unroll 8
        for (int j = 0; j < REGISTERS; j++) _mm256_storeu_pd(products + column + LANES * j, sums[j]);
    }
}

__attribute__((target("avx,fma"))) static void maximise_widely(
    const double *products, const int32_t *ends, int64_t groups, double *best
) {
    for (int64_t group = 0, column = 0; group < groups; group++, best += LANES) {
        __m256d highest = _mm256_loadu_pd(products + column);
        for (; column < ends[group]; column += LANES)
            highest = _mm256_max_pd(_mm256_loadu_pd(products + column), highest);
        _mm256_storeu_pd(best, highest);
    }
}
#else
static int has_wide_loops(void) { return 0; }
#define multiply_widely multiply_plainly
#define maximise_widely maximise_plainly
#endif
