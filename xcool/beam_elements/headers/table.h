// Look-ups in a cooler's tables. tabulation/cells.py explains the layout and is this file's twin.
#ifndef XCOOL_TABLE_H
#define XCOOL_TABLE_H

#include "xcool/beam_elements/headers/cooler_fields.h"

// The first seven octaves of the second axis count twice, which halves their cells.
#define XCOOL_FINE_BITS ((int64_t)7 << 52)

// The cell that holds `value` on an axis that starts at `first`, and the position in it from 0 to 1.
XCOOL_INLINE int64_t xcool_locate(double value, double first, int64_t fine_bits, double* position) {
    int64_t bits = xcool_bits(value) - xcool_bits(first);
    bits += bits < fine_bits ? bits : fine_bits;
    *position = (double)(bits & (((int64_t)1 << 50) - 1)) * (1.0 / 1125899906842624.0);
    return bits >> 50;
}

XCOOL_INLINE XcoolFriction xcool_friction_inside(CoolerData el, double across, double along) {
    double s, t;
    int64_t const row = xcool_locate(across, COOLER(bottom), 0, &s);
    int64_t const column = xcool_locate(along + COOLER(long_offset), COOLER(long_offset), XCOOL_FINE_BITS, &t);
    GPUGLMEM const float* c = CoolerData_getp1__data(el, 32 * (row * COOLER(num_columns) + column));
    double const s2 = s * s, t2 = t * t;
    // Written so that both components go through the same steps, which a compiler can pair up.
#define XCOOL_CUBIC(K) ((c[K] + s * c[8 + K]) + s2 * (c[16 + K] + s * c[24 + K]))
    XcoolFriction f;
    f.across = (XCOOL_CUBIC(0) + t * XCOOL_CUBIC(2)) + t2 * (XCOOL_CUBIC(4) + t * XCOOL_CUBIC(6));
    f.along = (XCOOL_CUBIC(1) + t * XCOOL_CUBIC(3)) + t2 * (XCOOL_CUBIC(5) + t * XCOOL_CUBIC(7));
#undef XCOOL_CUBIC
    return f;
}

XCOOL_INLINE XcoolDiffusion xcool_diffusion_inside(CoolerData el, double across, double along) {
    double s, t;
    int64_t const row = xcool_locate(across, COOLER(bottom), 0, &s);
    int64_t const column = xcool_locate(along + COOLER(long_offset), COOLER(long_offset), XCOOL_FINE_BITS, &t);
    int64_t const width = 6 * (COOLER(num_columns) + 1);
    GPUGLMEM const float* c = CoolerData_getp1__corners(el, row * width + 6 * column);
#define XCOOL_BILINEAR(K) \
    ((1 - s) * ((1 - t) * c[K] + t * c[6 + K]) + s * ((1 - t) * c[width + K] + t * c[width + 6 + K]))
    XcoolDiffusion d = {XCOOL_BILINEAR(0), XCOOL_BILINEAR(1), XCOOL_BILINEAR(2),
                        XCOOL_BILINEAR(3), XCOOL_BILINEAR(4), XCOOL_BILINEAR(5)};
#undef XCOOL_BILINEAR
    return d;
}

// Below the table, in units of the change over its first factor of 4 in v⊥²: a + b ln v⊥, and a + b v⊥².
XCOOL_INLINE double xcool_logarithmic(double share) { return -0.5 * XCOOL_LOG2_E * log(fmax(share, 1e-12)); }
XCOOL_INLINE double xcool_quadratic(double share) { return (1 - fmax(share, 1e-12)) / 3; }

// Above the table: a + b ln v, from the value at the edge and the scaled value an octave before it.
XCOOL_INLINE double xcool_continued(double edge, double before, double octaves) {
    double const value = edge + (edge - before) * octaves;
    return value * edge > edge * edge / 2 ? value : edge / 2;
}

GPUFUN XcoolFriction xcool_friction_slow(CoolerData el, double across, double along) {
    double const bottom = COOLER(bottom);
    XcoolFriction f = xcool_friction_inside(el, fmax(across, bottom), along);
    if (across < bottom) {
        XcoolFriction const above = xcool_friction_inside(el, 4 * bottom, along);
        f.across += (f.across - above.across) * xcool_logarithmic(across / bottom);
        f.along += (f.along - above.along) * xcool_quadratic(across / bottom);
    }
    return f;
}

XCOOL_APART XcoolFriction xcool_friction_outside(CoolerData el, double across, double along) {
    double const excess = fmax(fmax(across, along) / COOLER(limit), 1.0);
    XcoolFriction f = xcool_friction_slow(el, across / excess, along / excess);
    if (excess > 1) {
        XcoolFriction const before = xcool_friction_slow(el, across / excess / 2, along / excess / 2);
        double const octaves = XCOOL_LOG2_E * log(excess), fall = excess * sqrt(excess);
        f.across = xcool_continued(f.across, before.across / sqrt(8.0), octaves) / fall;
        f.along = xcool_continued(f.along, before.along / sqrt(8.0), octaves) / fall;
    }
    return f;
}

XCOOL_INLINE int xcool_in_table(CoolerData el, double across, double along) {
    return across >= COOLER(bottom) && across <= COOLER(limit) && along <= COOLER(limit);
}

// F⊥/v⊥ and F∥/v∥ for v⊥² and v∥².
XCOOL_INLINE XcoolFriction xcool_table_friction(CoolerData el, double across, double along) {
    return xcool_in_table(el, across, along) ? xcool_friction_inside(el, across, along) : xcool_friction_outside(el, across, along);
}

#define XCOOL_EACH_COMPONENT(DO) DO(radial) DO(tangential) DO(along) DO(mixed) DO(drift_across) DO(drift_along)

GPUFUN XcoolDiffusion xcool_diffusion_slow(CoolerData el, double across, double along) {
    double const bottom = COOLER(bottom);
    XcoolDiffusion d = xcool_diffusion_inside(el, fmax(across, bottom), along);
    if (across < bottom) {
        XcoolDiffusion const above = xcool_diffusion_inside(el, 4 * bottom, along);
        double const logarithmic = xcool_logarithmic(across / bottom), quadratic = xcool_quadratic(across / bottom);
        d.radial += (d.radial - above.radial) * logarithmic;
        d.tangential += (d.tangential - above.tangential) * logarithmic;
        d.along += (d.along - above.along) * quadratic;
        d.mixed += (d.mixed - above.mixed) * quadratic;
        d.drift_across += (d.drift_across - above.drift_across) * quadratic;
        d.drift_along += (d.drift_along - above.drift_along) * quadratic;
    }
    return d;
}

XCOOL_APART XcoolDiffusion xcool_diffusion_outside(CoolerData el, double across, double along) {
    double const excess = fmax(fmax(across, along) / COOLER(limit), 1.0);
    XcoolDiffusion d = xcool_diffusion_slow(el, across / excess, along / excess);
    if (excess > 1) {
        XcoolDiffusion const before = xcool_diffusion_slow(el, across / excess / 2, along / excess / 2);
        double const octaves = XCOOL_LOG2_E * log(excess);
#define XCOOL_CONTINUE(NAME) d.NAME = xcool_continued(d.NAME, before.NAME / sqrt(2.0), octaves) / sqrt(excess);
        XCOOL_EACH_COMPONENT(XCOOL_CONTINUE)
#undef XCOOL_CONTINUE
    }
    return d;
}

XCOOL_INLINE XcoolDiffusion xcool_table_diffusion(CoolerData el, double across, double along) {
    XcoolDiffusion d = xcool_in_table(el, across, along)
        ? xcool_diffusion_inside(el, across, along) : xcool_diffusion_outside(el, across, along);
    double const inverse = 1 / (across + along + COOLER(long_offset));
    d.mixed *= inverse;
    d.drift_along *= inverse;
    return d;
}

#endif
