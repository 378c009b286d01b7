// xcool_sum_portable for eight nodes at a time, in single precision.
#ifndef XCOOL_DIRECT_AVX2_H
#define XCOOL_DIRECT_AVX2_H

#include "xcool/_xsuite/avx2.h"
#include "xcool/beam_elements/headers/cooler_fields.h"
#include "xcool/beam_elements/headers/nodes.h"

#ifdef XCOOL_AVX2
#define XCOOL_ALL _mm256_set1_ps

// exp(-x) for x from 0 to the cutoff: a power of two, times a Taylor series for the rest.
XCOOL_TARGET static inline __m256 xcool_decay_avx2(__m256 x) {
    __m256 const shifter = XCOOL_ALL(12582912.f);  // adding 1.5 * 2^23 leaves a whole number in the low bits
    __m256 const shifted = _mm256_fmadd_ps(x, XCOOL_ALL(-(float)XCOOL_LOG2_E), shifter);
    __m256 const rest = _mm256_fnmsub_ps(shifted - shifter, XCOOL_ALL(0.693147181f), x);
    __m256 series = _mm256_fmadd_ps(XCOOL_ALL(1.f / 720), rest, XCOOL_ALL(1.f / 120));
    series = _mm256_fmadd_ps(series, rest, XCOOL_ALL(1.f / 24));
    series = _mm256_fmadd_ps(series, rest, XCOOL_ALL(1.f / 6));
    series = _mm256_fmadd_ps(series, rest, XCOOL_ALL(0.5f));
    series = _mm256_fmadd_ps(series, rest, XCOOL_ALL(1.f));
    series = _mm256_fmadd_ps(series, rest, XCOOL_ALL(1.f));
    return (__m256)_mm256_add_epi32((__m256i)series, _mm256_slli_epi32((__m256i)shifted, 23));
}

XCOOL_TARGET static inline double xcool_total_avx2(__m256 lanes) {
    __m256d const four = _mm256_cvtps_pd(_mm256_castps256_ps128(lanes)) + _mm256_cvtps_pd(_mm256_extractf128_ps(lanes, 1));
    return (four[0] + four[2]) + (four[1] + four[3]);
}

XCOOL_TARGET static XcoolFriction xcool_sum_avx2(const float* block, int64_t count, float across, float along) {
    __m256 const one = XCOOL_ALL(1.f), two = XCOOL_ALL(2.f), cutoff = XCOOL_ALL((float)XCOOL_CUTOFF);
    __m256 sum_across = _mm256_setzero_ps(), sum_along = _mm256_setzero_ps();
    // The blocks in reach come first, so a bisection finds their end.
    int64_t low = 0;
    while (low < count) {
        int64_t const middle = (low + count) / 2;
        if (XCOOL_IN_REACH(block + XCOOL_BLOCK * middle)) low = middle + 1; else count = middle;
    }
    for (; count > 0; count--, block += XCOOL_BLOCK) {
        __m256 const p = _mm256_loadu_ps(block), q = _mm256_loadu_ps(block + 8), r = _mm256_loadu_ps(block + 16);
        __m256 const x_along = p * along, x_across = q * across, x = x_along + x_across;
        __m256 const decay = _mm256_and_ps(xcool_decay_avx2(x), _mm256_cmp_ps(x, cutoff, _CMP_LT_OQ));
        __m256 const term = _mm256_loadu_ps(block + 24) * decay;
        __m256 const common = _mm256_fmadd_ps(r, one - x_across, _mm256_fnmadd_ps(two, x_along, one));
        sum_across = _mm256_fmadd_ps(term * q, common + r, sum_across);
        sum_along = _mm256_fmadd_ps(term * p, common + two, sum_along);
    }
    XcoolFriction const sum = {xcool_total_avx2(sum_across), xcool_total_avx2(sum_along)};
    return sum;
}

#undef XCOOL_ALL
#endif
#endif
