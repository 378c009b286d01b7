// Random numbers without a state: each is a hash of the seed, the particle, its turn and its element.
// So they are the same on every context and for any number of threads, and a checkpoint needs none of them.
#ifndef XCOOL_RANDOM_H
#define XCOOL_RANDOM_H

#include "xcool/_xsuite/common.h"
#include "xcool/_xsuite/particles.h"
#include "xcool/beam_elements/headers/hash.h"

// The macros serve one number or a vector of four.

// Unrelated odd factors keep any two triples within reach of a run from meeting in the sum.
#define XCOOL_PLACE(TURN, ELEMENT, ID) \
    ((TURN) * (uint64_t)0xd1342543de82ef95UL + (ELEMENT) * (uint64_t)0xaf251af3b0f025b5UL + (ID))
// Turns a stream into the sum of four uniform numbers of 16 bits. Scaled to mean 0 and variance 1, that is close
// to normal and within 3.47. Only the variance matters to a diffusion, and a true normal number costs far more.
#define XCOOL_DRAW(Z, WHICH) \
    Z += (uint64_t)(WHICH + 1) * (uint64_t)0x9e3779b97f4a7c15UL; \
    XCOOL_MIX(Z) \
    Z = (Z & (uint64_t)0x0000ffff0000ffffUL) + ((Z >> 16) & (uint64_t)0x0000ffff0000ffffUL); \
    Z = (Z + (Z >> 32)) & 0xfffff;
#define XCOOL_STANDARDISED(SUM) (((SUM) - 131070.0) * (1.7320508075688772 / 65536))

XCOOL_INLINE uint64_t xcool_stream(uint64_t key, LocalParticle* part) {
    return xcool_mix(key + XCOOL_PLACE((uint64_t)LocalParticle_get_at_turn(part),
        (uint64_t)LocalParticle_get_at_element(part), (uint64_t)LocalParticle_get_particle_id(part)));
}

XCOOL_INLINE double xcool_noise(uint64_t stream, int which) {
    XCOOL_DRAW(stream, which)
    return XCOOL_STANDARDISED((int)stream);
}

#ifdef XCOOL_AVX2
typedef uint64_t XcoolStreams __attribute__((vector_size(32)));

XCOOL_TARGET XCOOL_INLINE XcoolStreams xcool_streams_avx2(uint64_t key, LocalParticle const* part, int64_t i) {
    XcoolStreams z = key + XCOOL_PLACE((XcoolStreams)XCOOL_LOAD_WHOLE(at_turn),
        (XcoolStreams)XCOOL_LOAD_WHOLE(at_element), (XcoolStreams)XCOOL_LOAD_WHOLE(particle_id));
    XCOOL_MIX(z)
    return z;
}

XCOOL_TARGET XCOOL_INLINE __m256d xcool_noise_avx2(XcoolStreams streams, int which) {
    XCOOL_DRAW(streams, which)
    double const big = 4503599627370496.0;  // in the mantissa of 2^52, a whole number stands for itself
    return XCOOL_STANDARDISED((__m256d)(streams | (uint64_t)xcool_bits(big)) - big);
}
#endif

#endif
