// Xsuite's particles on a CPU, past its accessors: those serve one ion at a time, and vector code needs the arrays.
#ifndef XCOOL_PARTICLES_H
#define XCOOL_PARTICLES_H

#include "xcool/_xsuite/avx2.h"
#include "xtrack/headers/track.h"

// The particles that this CPU thread tracks.
#ifdef XO_CONTEXT_CPU_OPENMP
#define XCOOL_FIRST(PART) ((PART)->ipart)
#define XCOOL_END(PART) ((PART)->endpart)
#else
#define XCOOL_FIRST(PART) 0
#define XCOOL_END(PART) ((PART)->_num_active_particles)
#endif

// Defines NAME(el, part) from NAME_range(el, part, first, last), which works on the particles' arrays and must leave
// lost ones alone. A CPU thread gives it all its particles, in a version for its own width of vector.
#if !defined(XO_CONTEXT_CPU)
#define XCOOL_OVER_IONS(NAME, DATA) \
    GPUFUN void NAME(DATA el, LocalParticle* part) { NAME##_range(el, part, part->ipart, part->ipart + 1); }
#elif defined(XCOOL_AVX2)
#define XCOOL_OVER_IONS(NAME, DATA) \
    XCOOL_TARGET XCOOL_APART void NAME##_avx2(DATA el, LocalParticle* part) { NAME##_range(el, part, XCOOL_FIRST(part), XCOOL_END(part)); } \
    XCOOL_APART void NAME(DATA el, LocalParticle* part) { \
        if (xcool_has_avx2()) NAME##_avx2(el, part); else NAME##_range(el, part, XCOOL_FIRST(part), XCOOL_END(part)); \
    }
#else
#define XCOOL_OVER_IONS(NAME, DATA) \
    XCOOL_APART void NAME(DATA el, LocalParticle* part) { NAME##_range(el, part, XCOOL_FIRST(part), XCOOL_END(part)); }
#endif

// Inside such a function: the particles' array of that name, and a change to it that spares lost particles.
#define XCOOL_COLUMN(NAME) GPUGLMEM double* const NAME = part->NAME
#define XCOOL_STATES GPUGLMEM int64_t* const state = part->state
#define XCOOL_SET(NAME, VALUE) { double const value = (VALUE), old = NAME[i]; NAME[i] = state[i] > 0 ? value : old; }

// The same for a change that must also spare a frozen coordinate, and happens only where ACTS.
#define XCOOL_SET_IF(ACTS, NAME, VALUE) \
    if (!XT_LP_IS_FROZEN(NAME)) { double const value = (VALUE), old = NAME[i]; NAME[i] = (ACTS) ? value : old; }

// How many particles such a function takes through each of several steps before the next.
#ifdef XO_CONTEXT_CPU
#define XCOOL_CHUNK 256
#else
#define XCOOL_CHUNK 1
#endif

#ifdef XCOOL_AVX2
// Vector code writes to the particles' arrays itself, so it must stay away when a coordinate is frozen.
static inline int xcool_may_use_avx2(void) {
    return xcool_has_avx2() && !(XT_LP_IS_FROZEN(x) || XT_LP_IS_FROZEN(px) || XT_LP_IS_FROZEN(y) || XT_LP_IS_FROZEN(py)
        || XT_LP_IS_FROZEN(delta) || XT_LP_IS_FROZEN(pzeta) || XT_LP_IS_FROZEN(rpp) || XT_LP_IS_FROZEN(rvv));
}

// For the four particles of `part` from `i` on.
#define XCOOL_LOAD(NAME) _mm256_loadu_pd(part->NAME + i)
#define XCOOL_LOAD_WHOLE(NAME) _mm256_loadu_si256((__m256i const*)(part->NAME + i))
#define XCOOL_TO_BE_KICKED ((XCOOL_LOAD_WHOLE(at_turn) >= 0) & (XCOOL_LOAD_WHOLE(state) > 0))

// Xsuite keeps the energy, 1/momentum and the speed beside delta, each over the reference's.
XCOOL_TARGET static inline void xcool_set_delta_avx2(
        LocalParticle const* part, int64_t i, __m256d delta, double beta_squared, double inverse_beta_squared) {
    __m256d const momentum = 1.0 + delta, energy = _mm256_sqrt_pd(1.0 + beta_squared * delta * (2.0 + delta));
    __m256d const inverse = 1.0 / (momentum * energy);
    _mm256_storeu_pd(part->delta + i, delta);
    _mm256_storeu_pd(part->pzeta + i, (energy - 1.0) * inverse_beta_squared);
    _mm256_storeu_pd(part->rpp + i, energy * inverse);
    _mm256_storeu_pd(part->rvv + i, momentum * momentum * inverse);
}
#endif

#endif
