// Small things that all our kernels use.
#ifndef XCOOL_COMMON_H
#define XCOOL_COMMON_H

#include "xobjects/headers/common.h"

#ifdef XO_CONTEXT_CPU
#include <math.h>
#include <stdio.h>
#endif

// On a CPU the particle loop is fast only if the common path is inlined and the rare ones are not.
#if defined(XO_CONTEXT_CPU) && defined(__GNUC__)
#define XCOOL_INLINE static inline __attribute__((always_inline))
#define XCOOL_APART static __attribute__((noinline))
#define XCOOL_ALIGNED __attribute__((aligned(64)))  // so that no vector lies across two cache lines
#define XCOOL_FETCH(POINTER) __builtin_prefetch(POINTER);
#else
#define XCOOL_ALIGNED
#define XCOOL_FETCH(POINTER) (void)(POINTER);
#define XCOOL_INLINE GPUFUN
#define XCOOL_APART GPUFUN
#endif

// Goes before a loop whose rounds do not depend on each other, so that a compiler may give each a vector lane.
#if defined(XO_CONTEXT_CPU) && defined(__clang__)
#define XCOOL_LANES _Pragma("clang loop vectorize(assume_safety)")
#elif defined(XO_CONTEXT_CPU) && defined(__GNUC__)
#define XCOOL_LANES _Pragma("GCC ivdep")
#else
#define XCOOL_LANES
#endif

// The same for a short loop of fixed length, which would else be unrolled before it can become a vector. The loop
// around such a one is best taken in fours.
#if defined(XO_CONTEXT_CPU) && defined(__GNUC__) && !defined(__clang__) && __GNUC__ >= 8
#define XCOOL_AS_VECTOR _Pragma("GCC ivdep") _Pragma("GCC unroll 1")
#define XCOOL_IN_FOURS _Pragma("GCC unroll 4")
#else
#define XCOOL_IN_FOURS
#define XCOOL_AS_VECTOR XCOOL_LANES
#endif

// OpenCL has no sqrtf, and C's sqrt would go through double precision.
#ifdef XO_CONTEXT_CL
#define XCOOL_ROOT sqrt
#define XCOOL_SIZE fabs
#else
#define XCOOL_ROOT sqrtf
#define XCOOL_SIZE fabsf
#endif

// Unlike fmin and fmax, these become one instruction. If A is not a number they give B.
#define XCOOL_MIN(A, B) ((A) < (B) ? (A) : (B))
#define XCOOL_MAX(A, B) ((A) > (B) ? (A) : (B))

#define XCOOL_LOG2_E 1.4426950408889634

XCOOL_INLINE int64_t xcool_bits(double value) {
    union { double real; int64_t bits; } both;
    both.real = value;
    return both.bits;
}

XCOOL_INLINE int32_t xcool_float_bits(float value) {
    union { float real; int32_t bits; } both;
    both.real = value;
    return both.bits;
}

XCOOL_INLINE float xcool_float_of_bits(int32_t bits) {
    union { float real; int32_t bits; } both;
    both.bits = bits;
    return both.real;
}

XCOOL_INLINE double xcool_of_bits(int64_t bits) {
    union { double real; int64_t bits; } both;
    both.bits = bits;
    return both.real;
}

// A B + C. `fused` is a constant that says whether the processor does it in one step, which C leaves to us.
#if defined(XO_CONTEXT_CPU) && defined(__GNUC__)
#define XCOOL_FMAF(A, B, C) (fused ? __builtin_fmaf(A, B, C) : (A) * (B) + (C))
#else
#define XCOOL_FMAF(A, B, C) ((A) * (B) + (C))
#endif

// The nearest whole number, for values below 2^51. Unlike rint, it vectorises on every processor.
XCOOL_INLINE double xcool_nearest(double value) { return (value + 6755399441055744.0) - 6755399441055744.0; }

// exp(-x) for x from 0 on, to 3e-13, in steps that vectorise: a power of two, times a series for the rest.
XCOOL_INLINE double xcool_decay(double x) {
    x = XCOOL_MIN(x, 700.0);
    double const shifted = 6755399441055744.0 - x * XCOOL_LOG2_E, r = (6755399441055744.0 - shifted) * 0.6931471805599453 - x, s = r * r;
    double const even = 1 + s * (1.0 / 2 + s * (1.0 / 24 + s * (1.0 / 720 + s * (1.0 / 40320 + s * (1.0 / 3628800)))));
    double const odd = 1 + s * (1.0 / 6 + s * (1.0 / 120 + s * (1.0 / 5040 + s * (1.0 / 362880))));
    return xcool_of_bits(xcool_bits(even + r * odd) + (int64_t)((uint64_t)xcool_bits(shifted) << 52));
}

#endif
