// Random bits from a few whole numbers.
#ifndef XCOOL_HASH_H
#define XCOOL_HASH_H

#include "xcool/_xsuite/common.h"

// The finaliser of SplitMix64 (Steele, Lea and Flood, 2014), with Stafford's constants.
#define XCOOL_MIX(Z) \
    Z = (Z ^ (Z >> 30)) * (uint64_t)0xbf58476d1ce4e5b9UL; \
    Z = (Z ^ (Z >> 27)) * (uint64_t)0x94d049bb133111ebUL; \
    Z ^= Z >> 31;

XCOOL_INLINE uint64_t xcool_mix(uint64_t z) {
    XCOOL_MIX(z)
    return z;
}

// What the particles of one pass share. `kind` keeps two classes of element with one seed apart.
XCOOL_INLINE uint64_t xcool_key(int64_t seed, int64_t calls, int64_t kind) {
    return xcool_mix(xcool_mix(xcool_mix((uint64_t)kind) + (uint64_t)seed) + (uint64_t)calls);
}

#endif
