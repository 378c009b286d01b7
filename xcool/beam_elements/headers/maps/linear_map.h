// A stretch of magnets as one matrix. optics/maps.py makes it.
#ifndef XCOOL_LINEAR_MAP_H
#define XCOOL_LINEAR_MAP_H

#include "xcool/_xsuite/particles.h"

#ifdef XTRACK_TPSA_TRACK
GPUFUN void LinearMap_track_local_particle(LinearMapData el, LocalParticle* part0) {}
#else

XCOOL_INLINE void LinearMap_track_local_particle_range(LinearMapData el, LocalParticle* part, int64_t first, int64_t last) {
    XCOOL_COLUMN(x); XCOOL_COLUMN(px); XCOOL_COLUMN(y); XCOOL_COLUMN(py); XCOOL_COLUMN(zeta); XCOOL_COLUMN(delta);
    XCOOL_COLUMN(s); XCOOL_COLUMN(ax); XCOOL_COLUMN(ay); XCOOL_STATES;
    double m[5][6], a[2][3];
    for (int k = 0; k < 30; k++) m[k / 6][k % 6] = LinearMapData_get_rows(el, k);
    for (int k = 0; k < 6; k++) a[k / 3][k % 3] = LinearMapData_get_potential(el, k);
    double const length = LinearMapData_get_length(el);
    XCOOL_LANES for (int64_t i = first; i < last; i++) {
        double const q[5] = {x[i], px[i], y[i], py[i], delta[i]};
#define XCOOL_ROW(K) (m[K][0] * q[0] + m[K][1] * q[1] + m[K][2] * q[2] + m[K][3] * q[3] + m[K][4] * q[4] + m[K][5])
        XCOOL_SET(x, XCOOL_ROW(0))
        XCOOL_SET(px, XCOOL_ROW(1))
        XCOOL_SET(y, XCOOL_ROW(2))
        XCOOL_SET(py, XCOOL_ROW(3))
        XCOOL_SET(zeta, zeta[i] + XCOOL_ROW(4))
        XCOOL_SET(s, s[i] + length)
#undef XCOOL_ROW
    }
    if (!LinearMapData_get_sets_potential(el)) return;
    XCOOL_LANES for (int64_t i = first; i < last; i++) {
        XCOOL_SET(ax, a[0][0] * x[i] + a[0][1] * y[i] + a[0][2])
        XCOOL_SET(ay, a[1][0] * x[i] + a[1][1] * y[i] + a[1][2])
    }
}

XCOOL_OVER_IONS(LinearMap_track_local_particle, LinearMapData)

#endif
#endif
