// Functions marked XCOOL_TARGET are compiled for AVX2 whatever the flags are, and called only after
// asking the processor. So one binary serves every x86 machine.
#ifndef XCOOL_AVX2_H
#define XCOOL_AVX2_H

#include "xcool/_xsuite/common.h"

#if defined(XO_CONTEXT_CPU) && defined(__x86_64__) && defined(__GNUC__)
#define XCOOL_AVX2
#define XCOOL_TARGET __attribute__((target("avx2,fma")))

#include <immintrin.h>

static inline int xcool_has_avx2(void) {
    return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
}

#if !defined(__clang__) && __GNUC__ >= 8
#define XCOOL_AVX512
#define XCOOL_TARGET_512 __attribute__((target("avx512f,avx512dq,avx512vl,avx512bw,avx2,fma,prefer-vector-width=512")))

static inline int xcool_has_avx512(void) {
    return __builtin_cpu_supports("avx512dq") && __builtin_cpu_supports("avx512vl") && __builtin_cpu_supports("avx512bw");
}
#endif
#endif

#endif
