#ifndef XCOOL_SCATTERING_H
#define XCOOL_SCATTERING_H

#include "xtrack/headers/track.h"

#ifdef XTRACK_TPSA_TRACK
// A Taylor map is of the bare ring, as twiss is.
GPUFUN void Scattering_track_local_particle(ScatteringData el, LocalParticle* part0) {}
#else

#include "xcool/_xsuite/particles.h"
#include "xcool/beam_elements/headers/random.h"

#define SCATTERING(NAME) ScatteringData_get__##NAME(el)

// The kicks, for one ion or for a vector of them. The ion moves with its dispersive orbit, so a change of
// delta leaves the emittances alone.
#define XCOOL_DELTA_CHANGE(NOISE) (SCATTERING(shrink_delta) * deviation + SCATTERING(noise_delta) * (NOISE))
#define XCOOL_MOVED(Q, PLANE, VALUE) ((VALUE) + SCATTERING(d##Q) * change \
    + SCATTERING(shrink_##PLANE) * ((VALUE) - SCATTERING(Q) - SCATTERING(d##Q) * deviation))

XCOOL_INLINE void xcool_scatter(ScatteringData el, LocalParticle* part, uint64_t key) {
    if (LocalParticle_get_at_turn(part) < 0) return;  // twiss tracks at negative turns
    uint64_t const stream = xcool_stream(key, part);
    double const delta = LocalParticle_get_delta(part), deviation = delta - SCATTERING(delta);
    double const change = XCOOL_DELTA_CHANGE(xcool_noise(stream, 0));
    LocalParticle_set_x(part, XCOOL_MOVED(x, x, LocalParticle_get_x(part)));
    LocalParticle_set_y(part, XCOOL_MOVED(y, y, LocalParticle_get_y(part)));
    LocalParticle_set_px(part, XCOOL_MOVED(px, x, LocalParticle_get_px(part)) + SCATTERING(noise_x) * xcool_noise(stream, 1));
    LocalParticle_set_py(part, XCOOL_MOVED(py, y, LocalParticle_get_py(part)) + SCATTERING(noise_y) * xcool_noise(stream, 2));
    LocalParticle_update_delta(part, delta + change);
}

#ifdef XCOOL_AVX2
// Four ions at a time from `i` on, while they are alive and share a reference. Returns the first one left.
XCOOL_TARGET static int64_t xcool_scatter_avx2(ScatteringData el, LocalParticle const* part, int64_t i, int64_t end, uint64_t key) {
    if (i >= end) return i;
    double const beta = part->beta0[i], beta_squared = beta * beta, inverse_beta_squared = 1 / beta_squared;
    for (; i + 4 <= end; i += 4) {
        if (_mm256_movemask_pd((__m256d)(XCOOL_TO_BE_KICKED & (XCOOL_LOAD(beta0) == beta))) != 15) break;
        XcoolStreams const streams = xcool_streams_avx2(key, part, i);
        __m256d const delta = XCOOL_LOAD(delta), deviation = delta - SCATTERING(delta);
        __m256d const change = XCOOL_DELTA_CHANGE(xcool_noise_avx2(streams, 0));
        _mm256_storeu_pd(part->x + i, XCOOL_MOVED(x, x, XCOOL_LOAD(x)));
        _mm256_storeu_pd(part->y + i, XCOOL_MOVED(y, y, XCOOL_LOAD(y)));
        _mm256_storeu_pd(part->px + i, XCOOL_MOVED(px, x, XCOOL_LOAD(px)) + SCATTERING(noise_x) * xcool_noise_avx2(streams, 1));
        _mm256_storeu_pd(part->py + i, XCOOL_MOVED(py, y, XCOOL_LOAD(py)) + SCATTERING(noise_y) * xcool_noise_avx2(streams, 2));
        xcool_set_delta_avx2(part, i, delta + change, beta_squared, inverse_beta_squared);
    }
    return i;
}
#endif

GPUFUN void Scattering_track_local_particle(ScatteringData el, LocalParticle* part0) {
    if (LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK)) return;  // noise cannot be undone
    uint64_t const key = xcool_key(SCATTERING(seed), SCATTERING(calls), 2);
#ifdef XO_CONTEXT_CPU
    LocalParticle ion = *part0;
    ion.ipart = XCOOL_FIRST(part0);
#ifdef XCOOL_AVX2
    if (xcool_may_use_avx2()) ion.ipart = xcool_scatter_avx2(el, part0, ion.ipart, XCOOL_END(part0), key);
#endif
    for (; ion.ipart < XCOOL_END(part0); ion.ipart++) {
        if (LocalParticle_get_state(&ion) > 0) xcool_scatter(el, &ion, key);
    }
#else
    xcool_scatter(el, part0, key);
#endif
}

#undef XCOOL_MOVED
#undef XCOOL_DELTA_CHANGE
#undef SCATTERING
#endif
#endif
