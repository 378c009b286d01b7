// The direct method's nodes, as beam_elements/cooling/direct.py lays them out.
#ifndef XCOOL_NODES_H
#define XCOOL_NODES_H

#include "xcool/beam_elements/headers/cooler_fields.h"

// A block holds 8 each of p, q, r and u, then the smallest p and q of this and all later blocks.
#define XCOOL_BLOCK 34
// Nodes with a larger exponent add nothing that single precision could hold.
#define XCOOL_CUTOFF 28.0
#define XCOOL_IN_REACH(BLOCK) ((BLOCK)[32] * along + (BLOCK)[33] * across < XCOOL_CUTOFF)

#endif
