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
