// Many turns of synchrotron motion, in the RF's true shape, by a few leapfrog steps. The betatron amplitudes stay.
#ifndef XCOOL_SYNCHROTRON_H
#define XCOOL_SYNCHROTRON_H

#include "xcool/_xsuite/particles.h"

#ifdef XTRACK_TPSA_TRACK
GPUFUN void Synchrotron_track_local_particle(SynchrotronData el, LocalParticle* part0) {}
#else

// sin 2πt, to 1e-8.
XCOOL_INLINE double xcool_sine_of_turns(double t) {
    t -= xcool_nearest(t);
    double const mirrored = (t < 0 ? -0.5 : 0.5) - t, a = 6.283185307179586 * (fabs(t) > 0.25 ? mirrored : t), b = a * a;
    return a * (1 - b * (1.0 / 6 - b * (1.0 / 120 - b * (1.0 / 5040 - b * (1.0 / 362880 - b * (1.0 / 39916800 - b * (1.0 / 6227020800)))))));
}

// `waves` holds, for each frequency, the kick to delta in one step, the turns of phase in a metre, and those at the
// orbit. A linear force has a `stiffness` instead, which repeats after `bucket_length`.
XCOOL_INLINE void Synchrotron_track_local_particle_range(SynchrotronData el, LocalParticle* part, int64_t first, int64_t last) {
    XCOOL_COLUMN(x); XCOOL_COLUMN(px); XCOOL_COLUMN(y); XCOOL_COLUMN(py); XCOOL_COLUMN(zeta); XCOOL_COLUMN(delta);
    XCOOL_COLUMN(pzeta); XCOOL_COLUMN(rpp); XCOOL_COLUMN(rvv); XCOOL_COLUMN(chi); XCOOL_STATES;
    int64_t const steps = SynchrotronData_get_steps(el), num_waves = SynchrotronData_get_num_waves(el);
    if (!steps || first >= last) return;
    double orbit[6], d[4];
    for (int k = 0; k < 6; k++) orbit[k] = SynchrotronData_get_orbit(el, k);
    for (int k = 0; k < 4; k++) d[k] = SynchrotronData_get_dispersion(el, k);
    double const half_slip = SynchrotronData_get_slip(el) / 2, stiffness = SynchrotronData_get_stiffness(el);
    double const bucket = SynchrotronData_get_bucket_length(el), per_bucket = bucket > 0 ? 1 / bucket : 0;
    double const beta_squared = POW2(part->beta0[first]), inverse = 1 / beta_squared;
    for (int64_t start = first; start < last; start += XCOOL_CHUNK) {
        int const count = (int)XCOOL_MIN(last - start, XCOOL_CHUNK);
        double z[XCOOL_CHUNK], z_before[XCOOL_CHUNK], off[XCOOL_CHUNK];
#define XCOOL_EACH XCOOL_LANES for (int64_t k = 0, i = start; k < count; k++, i++)
        XCOOL_EACH {
            z[k] = z_before[k] = zeta[i] - orbit[4]
                + d[1] * (x[i] - orbit[0]) - d[0] * (px[i] - orbit[1]) + d[3] * (y[i] - orbit[2]) - d[2] * (py[i] - orbit[3]);
            off[k] = delta[i] - orbit[5];
        }
        for (int64_t step = 0; step < steps; step++) {
            XCOOL_EACH {
                z[k] += half_slip * off[k];
                off[k] += stiffness * (z[k] - bucket * xcool_nearest(z[k] * per_bucket));
            }
            for (int64_t wave = 0; wave < num_waves; wave++) {
                double const kick = SynchrotronData_get_waves(el, 3 * wave), per_metre = SynchrotronData_get_waves(el, 3 * wave + 1);
                double const phase = SynchrotronData_get_waves(el, 3 * wave + 2);
                // An ion far outside the bucket only coasts. Steps that skip much of a wave would show it false buckets.
                XCOOL_EACH {
                    double const change = kick * chi[i] * xcool_sine_of_turns(phase - per_metre * z[k]);
                    off[k] += fabs(half_slip * off[k] * per_metre) < 0.2 ? change : 0;
                }
            }
            XCOOL_EACH z[k] += half_slip * off[k];
        }
        XCOOL_EACH {
            double const after = orbit[5] + off[k], change = after - delta[i];
            double const energy = sqrt(1 + beta_squared * after * (2 + after)), both = 1 / ((1 + after) * energy);
            XCOOL_SET(x, x[i] + d[0] * change)
            XCOOL_SET(px, px[i] + d[1] * change)
            XCOOL_SET(y, y[i] + d[2] * change)
            XCOOL_SET(py, py[i] + d[3] * change)
            XCOOL_SET(zeta, zeta[i] + (z[k] - z_before[k]))
            XCOOL_SET(delta, after)
            XCOOL_SET(pzeta, (energy - 1) * inverse)
            XCOOL_SET(rpp, energy * both)
            XCOOL_SET(rvv, POW2(1 + after) * both)
        }
#undef XCOOL_EACH
    }
}

XCOOL_OVER_IONS(Synchrotron_track_local_particle, SynchrotronData)

#endif
#endif
