// Many turns between barriers, from edge to edge. The force is constant in each stretch and the edges move evenly, so
// each step is exact. Time runs from 0 to 1 over the pass. The betatron amplitudes stay.
#ifndef XCOOL_BOUNCES_H
#define XCOOL_BOUNCES_H

#include "xtrack/headers/track.h"

#ifdef XTRACK_TPSA_TRACK
GPUFUN void Bounces_track_local_particle(BouncesData el, LocalParticle* part0) {}
#else

#include "xcool/beam_elements/headers/hash.h"

#define XCOOL_MOST_EDGES 512

// When a distance that changes at this speed and acceleration first turns negative. Over 1 if it never does.
XCOOL_INLINE double xcool_time_to_edge(double distance, double speed, double acceleration) {
    double const square = speed * speed - 2 * acceleration * fmax(distance, 0.0);
    if (square < 0 || (speed >= 0 && acceleration >= 0)) return 2;
    return speed < 0 ? 2 * fmax(distance, 0.0) / (sqrt(square) - speed) : (speed + sqrt(square)) / -acceleration;
}

// An ion makes all its turns, or at most one to two oscillations: more would only cost time. Its own share of
// that range keeps the ions from moving in step with the passes.
XCOOL_INLINE double xcool_turns_between_barriers(BouncesData el, LocalParticle* part, double off, double fall) {
    double const slip = fabs(BouncesData_get_slip(el)), top = sqrt(off * off + 2 * fall / slip) + 1e-150;
    double const period = 2 * BouncesData_get_span(el) / (slip * top) + 4 * top / BouncesData_get_strongest(el);
    double const share = (double)(int64_t)(xcool_mix((uint64_t)LocalParticle_get_particle_id(part) + 1) >> 11) / 9007199254740992.0;
    return fmin(BouncesData_get_turns(el), (1 + share) * period);
}

GPUFUN void xcool_bounce(BouncesData el, LocalParticle* part) {
    GPUGLMEM const double* const edges = BouncesData_getp1_edges(el, 0);
    GPUGLMEM const double* const moves = BouncesData_getp1_moves(el, 0);
    GPUGLMEM const double* const kicks = BouncesData_getp1_kicks(el, 0);
    GPUGLMEM const double* const orbit = BouncesData_getp1_orbit(el, 0);
    GPUGLMEM const double* const d = BouncesData_getp1_dispersion(el, 0);
    int64_t const count = BouncesData_get_count(el);
    double const period = edges[count] - edges[0], slip = BouncesData_get_slip(el), chi = LocalParticle_get_chi(part);
    double const before = LocalParticle_get_zeta(part) - orbit[4]
        + d[1] * (LocalParticle_get_x(part) - orbit[0]) - d[0] * (LocalParticle_get_px(part) - orbit[1])
        + d[3] * (LocalParticle_get_y(part) - orbit[2]) - d[2] * (LocalParticle_get_py(part) - orbit[3]);
    double z = before - period * floor((before - edges[0]) / period), off = LocalParticle_get_delta(part) - orbit[5], time = 0;
    int64_t k = 0;
    while (k + 1 < count && z >= edges[k + 1]) k++;
    double const downhill = slip * kicks[k] > 0 ? edges[k + 1] - z : z - edges[k];
    double const turns = xcool_turns_between_barriers(el, part, off, fabs(kicks[k]) * fmax(downhill, 0.0));
    for (int step = 0; step < XCOOL_MOST_EDGES && time < 1; step++) {
        double const speed = slip * turns * off, kick = chi * turns * kicks[k], acceleration = slip * turns * kick;
        double const back = xcool_time_to_edge(z - edges[k] - moves[k] * time, speed - moves[k], acceleration);
        double const ahead = xcool_time_to_edge(edges[k + 1] + moves[k + 1] * time - z, moves[k + 1] - speed, -acceleration);
        double const t = fmin(fmin(back, ahead), 1 - time);
        z += t * (speed + acceleration * t / 2);
        off += t * kick;
        if (t >= 1 - time) break;
        time += t;
        k += back < ahead ? -1 : 1;
        if (k < 0) { k += count; z += period; }
        if (k == count) { k = 0; z -= period; }
    }
    double const change = orbit[5] + off - LocalParticle_get_delta(part);
    LocalParticle_add_to_x(part, d[0] * change);
    LocalParticle_add_to_px(part, d[1] * change);
    LocalParticle_add_to_y(part, d[2] * change);
    LocalParticle_add_to_py(part, d[3] * change);
    LocalParticle_add_to_zeta(part, z - period * floor(z / period + 0.5) - before);
    LocalParticle_update_delta(part, orbit[5] + off);
}

GPUFUN void Bounces_track_local_particle(BouncesData el, LocalParticle* part0) {
    if (!(BouncesData_get_turns(el) > 0)) return;
    START_PER_PARTICLE_BLOCK(part0, part);
        xcool_bounce(el, part);
    END_PER_PARTICLE_BLOCK;
}

#endif
#endif
