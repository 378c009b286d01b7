// Random numbers without a state: each is a hash of the seed, the particle, its turn and its element.
// So they are the same on every context and for any number of threads, and a checkpoint needs none of them.
#ifndef XCOOL_RANDOM_H
#define XCOOL_RANDOM_H

#include "xcool/_xsuite/common.h"

// The finaliser of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants.
XCOOL_INLINE uint64_t xcool_mix(uint64_t z) {
    z = (z ^ (z >> 30)) * (uint64_t)0xbf58476d1ce4e5b9UL;
    z = (z ^ (z >> 27)) * (uint64_t)0x94d049bb133111ebUL;
    return z ^ (z >> 31);
}

// What the particles of one pass share. `kind` keeps two classes of element with one seed apart.
XCOOL_INLINE uint64_t xcool_key(int64_t seed, int64_t calls, int64_t kind) {
    return xcool_mix(xcool_mix(xcool_mix((uint64_t)kind) + (uint64_t)seed) + (uint64_t)calls);
}

XCOOL_INLINE uint64_t xcool_stream(uint64_t key, LocalParticle* part) {
    uint64_t const turn = (uint64_t)LocalParticle_get_at_turn(part);
    uint64_t const element = (uint64_t)LocalParticle_get_at_element(part);
    uint64_t const id = (uint64_t)LocalParticle_get_particle_id(part);
    // Unrelated odd factors keep any two triples within reach of a run from meeting in the sum.
    return xcool_mix(key + turn * (uint64_t)0xd1342543de82ef95UL + element * (uint64_t)0xaf251af3b0f025b5UL + id);
}

// The sum of four uniform numbers: mean 0, variance 1, close to normal and within 3.47.
// Only the variance matters to a diffusion, and this is many times cheaper than a true normal number.
XCOOL_INLINE double xcool_noise(uint64_t stream, int which) {
    uint64_t const bits = xcool_mix(stream + (uint64_t)(which + 1) * (uint64_t)0x9e3779b97f4a7c15UL);
    uint64_t const halves = (uint64_t)0x0000ffff0000ffffUL;
    uint64_t const pairs = (bits & halves) + ((bits >> 16) & halves);
    int const sum = (int)((pairs + (pairs >> 32)) & 0xfffff);
    return (sum - 131070) * (1.7320508075688772 / 65536);
}

#endif
