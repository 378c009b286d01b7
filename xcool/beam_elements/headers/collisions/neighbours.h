// Finds each ion's neighbours and the density around it, whatever the beam's shape.
//
// The batch is sorted along z, if it is bunched, and cut into parts of equal numbers. Each part is sorted along y and
// cut again, and each of those is sorted along x and cut into cells. The density is n(z) n(y|z) n(x|y,z), and each
// factor comes from the distance to the ion's own neighbours in that sorting, which is far finer than the parts.
#ifndef XCOOL_COLLISIONS_NEIGHBOURS_H
#define XCOOL_COLLISIONS_NEIGHBOURS_H

#include "xcool/beam_elements/headers/collisions/batch.h"

// An entry holds, from the top: the part in 5 bits, the position in 15 and the member in 12.
#define XCOOL_MEMBER(ENTRY) ((ENTRY) & 0xfff)
#define XCOOL_ORDER(ENTRY) ((ENTRY) >> 12)
#define XCOOL_PART(ENTRY) ((ENTRY) >> 27)

XCOOL_INLINE void xcool_choose_parts(GPUGLMEM XcoolBatch* batch, int bunched) {
    // About as many parts along y, and along z, as a part has cells; x gets a little more, as its flow is the largest.
    int const cells = batch->count / XCOOL_CELL;
    int cuts = 1;
    while (2 * (cuts + 1) * (cuts + 1) * (bunched ? cuts + 1 : 1) <= cells) cuts++;
    batch->levels = bunched ? 3 : 2;
    batch->parts[0] = 1;
    batch->parts[1] = cuts;
    batch->parts[2] = cuts * cuts;
}

// The first rank of a part, and the part that holds a rank.
XCOOL_INLINE int xcool_part_start(GPUGLMEM const XcoolBatch* batch, int level, int part) {
    return XCOOL_CELL * (part * (batch->count / XCOOL_CELL) / batch->parts[level]);
}

XCOOL_INLINE int xcool_part_of(GPUGLMEM const XcoolBatch* batch, int level, int rank) {
    return ((rank / XCOOL_CELL + 1) * batch->parts[level] - 1) / (batch->count / XCOOL_CELL);
}

XCOOL_INLINE GPUGLMEM const float* xcool_axis(GPUGLMEM const XcoolBatch* batch, int level) {
    int const remaining = batch->levels - 1 - level;
    return batch->q[remaining == 2 ? 5 : remaining];
}

// Positions are squeezed into (-1, 1), which resolves the core finely and keeps the order of any tail.
XCOOL_INLINE void xcool_make_entries(GPUGLMEM XcoolBatch* batch, int level, int part, int first, int last) {
    GPUGLMEM const float* const axis = xcool_axis(batch, level);
    for (int r = first; r < last; r++) batch->row[r] = axis[XCOOL_MEMBER(batch->entries[r])];
    XCOOL_LANES for (int r = first; r < last; r++) {
        int32_t const position = (int32_t)(16383.5f * (1 + batch->row[r] / (XCOOL_SIZE(batch->row[r]) + 1)));
        batch->unsorted[r] = (uint32_t)part << 27 | (uint32_t)(position & 0x7fff) << 12 | XCOOL_MEMBER(batch->entries[r]);
    }
}

#ifdef XO_CONTEXT_CPU
// A radix sort in two digits.
XCOOL_INLINE void xcool_sort(XcoolBatch* batch) {
    uint16_t low[1024] = {0}, high[1024] = {0};
    uint32_t halfway[XCOOL_BATCH_ROOM];
    int const count = batch->count;
    for (int r = 0; r < count; r++) {
        low[XCOOL_ORDER(batch->unsorted[r]) & 1023]++;
        high[batch->unsorted[r] >> 22]++;
    }
    for (int digit = 0, below_low = 0, below_high = 0; digit < 1024; digit++) {
        int const in_low = low[digit], in_high = high[digit];
        low[digit] = below_low;
        high[digit] = below_high;
        below_low += in_low;
        below_high += in_high;
    }
    for (int r = 0; r < count; r++) halfway[low[XCOOL_ORDER(batch->unsorted[r]) & 1023]++] = batch->unsorted[r];
    for (int r = 0; r < count; r++) batch->entries[high[halfway[r] >> 22]++] = halfway[r];
}
#else
// The same order, by counting what comes before one entry. That needs no barrier and no atomic operation.
XCOOL_INLINE void xcool_sort_one(GPUGLMEM XcoolBatch* batch, int level, int r) {
    uint32_t const entry = batch->unsorted[r];
    int const start = xcool_part_start(batch, level, XCOOL_PART(entry)), stop = xcool_part_start(batch, level, XCOOL_PART(entry) + 1);
    int rank = start;
    for (int other = start; other < stop; other++) rank += XCOOL_ORDER(batch->unsorted[other]) < XCOOL_ORDER(entry) + (other < r);
    batch->entries[rank] = entry;
}
#endif

// m gaps between evenly spread points span a length g with ⟨(m - 1)/g⟩ equal to their density.
XCOOL_INLINE void xcool_weigh(GPUGLMEM XcoolBatch* batch, int level, int part, int first, int last) {
    GPUGLMEM const float* const axis = xcool_axis(batch, level);
    int const start = xcool_part_start(batch, level, part), stop = xcool_part_start(batch, level, part + 1);
    // A longer reach has less noise, and misses more of a peak. This one misses 0.3 % of a Gaussian's or less.
    int const reach = XCOOL_MIN(XCOOL_MAX((stop - start) / 56, 3), 12);
    float const each = 1.f / (stop - start - 1);
    for (int r = first; r < last; r++) {
        int const low = XCOOL_MAX(r - reach, start), high = XCOOL_MIN(r + reach, stop - 1);
        float const span = axis[XCOOL_MEMBER(batch->entries[high])] - axis[XCOOL_MEMBER(batch->entries[low])];
        batch->density[XCOOL_MEMBER(batch->entries[r])] *= each * (high - low - 1) / (XCOOL_SIZE(span) + 1e-6f);
    }
}

#endif
