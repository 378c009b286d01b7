#ifndef XCOOL_SCATTERING_H
#define XCOOL_SCATTERING_H

#include "xtrack/headers/track.h"

#ifdef XTRACK_TPSA_TRACK
// A Taylor map is of the bare ring, as twiss is.
GPUFUN void Scattering_track_local_particle(ScatteringData el, LocalParticle* part0) {}
#else

#include "xcool/beam_elements/headers/random.h"

#define SCATTERING(NAME) ScatteringData_get__##NAME(el)

// One transverse plane. The ion moves with its dispersive orbit, so a change of delta leaves the emittance alone.
#define XCOOL_SCATTER_PLANE(Q, WHICH) { \
    double const betatron = LocalParticle_get_##Q(part) - SCATTERING(Q) - SCATTERING(d##Q) * deviation; \
    double const slope = LocalParticle_get_p##Q(part) - SCATTERING(p##Q) - SCATTERING(dp##Q) * deviation; \
    LocalParticle_add_to_##Q(part, SCATTERING(shrink_##Q) * betatron + SCATTERING(d##Q) * change); \
    LocalParticle_add_to_p##Q(part, SCATTERING(shrink_##Q) * slope + SCATTERING(dp##Q) * change \
        + SCATTERING(noise_##Q) * xcool_noise(stream, WHICH)); }

GPUFUN void Scattering_track_local_particle(ScatteringData el, LocalParticle* part0) {
    if (LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK)) return;  // noise cannot be undone
    uint64_t const key = xcool_key(SCATTERING(seed), SCATTERING(calls), 2);

    START_PER_PARTICLE_BLOCK(part0, part);
        if (LocalParticle_get_at_turn(part) >= 0) {  // twiss tracks at negative turns
            uint64_t const stream = xcool_stream(key, part);
            double const delta = LocalParticle_get_delta(part);
            double const deviation = delta - SCATTERING(delta);
            double const change =
                SCATTERING(shrink_delta) * deviation + SCATTERING(noise_delta) * xcool_noise(stream, 0);
            XCOOL_SCATTER_PLANE(x, 1)
            XCOOL_SCATTER_PLANE(y, 2)
            LocalParticle_update_delta(part, delta + change);
        }
    END_PER_PARTICLE_BLOCK;
}

#undef XCOOL_SCATTER_PLANE
#undef SCATTERING
#endif
#endif
