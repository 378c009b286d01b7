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
#else
#define XCOOL_INLINE GPUFUN
#define XCOOL_APART GPUFUN
#endif

#define XCOOL_LOG2_E 1.4426950408889634

XCOOL_INLINE int64_t xcool_bits(double value) {
    union { double real; int64_t bits; } both;
    both.real = value;
    return both.bits;
}

#endif
