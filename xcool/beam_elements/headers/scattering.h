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
#define XCOOL_ROW(K, C) ScatteringData_get__rows(el, 6 * K + C)
#define XCOOL_MOVE(K, Q) (SCATTERING(d##Q) * change + XCOOL_ROW(K, 0) * x + XCOOL_ROW(K, 1) * px + XCOOL_ROW(K, 2) * y \
    + XCOOL_ROW(K, 3) * py + XCOOL_ROW(K, 4) * first + XCOOL_ROW(K, 5) * second)
#define XCOOL_SCATTER(TYPE, GET, NOISE) \
    TYPE const deviation = GET(delta) - SCATTERING(delta), first = NOISE(stream, 1), second = NOISE(stream, 2); \
    TYPE const change = SCATTERING(shrink_delta) * deviation + SCATTERING(noise_delta) * NOISE(stream, 0); \
    TYPE const x = GET(x) - SCATTERING(x) - SCATTERING(dx) * deviation, px = GET(px) - SCATTERING(px) - SCATTERING(dpx) * deviation; \
    TYPE const y = GET(y) - SCATTERING(y) - SCATTERING(dy) * deviation, py = GET(py) - SCATTERING(py) - SCATTERING(dpy) * deviation;
#define XCOOL_GET(NAME) LocalParticle_get_##NAME(part)

XCOOL_INLINE void xcool_scatter(ScatteringData el, LocalParticle* part, uint64_t key) {
    if (LocalParticle_get_at_turn(part) < 0) return;  // twiss tracks at negative turns
    uint64_t const stream = xcool_stream(key, part);
    XCOOL_SCATTER(double, XCOOL_GET, xcool_noise)
    LocalParticle_add_to_x(part, XCOOL_MOVE(0, x));
    LocalParticle_add_to_px(part, XCOOL_MOVE(1, px));
    LocalParticle_add_to_y(part, XCOOL_MOVE(2, y));
    LocalParticle_add_to_py(part, XCOOL_MOVE(3, py));
    LocalParticle_update_delta(part, XCOOL_GET(delta) + change);
    if (SCATTERING(ks) != 0) {
        LocalParticle_set_ax(part, XCOOL_GET(ax) - SCATTERING(ks) / 2 * XCOOL_MOVE(2, y));
        LocalParticle_set_ay(part, XCOOL_GET(ay) + SCATTERING(ks) / 2 * XCOOL_MOVE(0, x));
    }
}

#ifdef XCOOL_AVX2
// Four ions at a time from `i` on, while they are alive and share a reference. Returns the first one left.
XCOOL_TARGET static int64_t xcool_scatter_avx2(ScatteringData el, LocalParticle const* part, int64_t i, int64_t end, uint64_t key) {
    if (i >= end) return i;
    double const beta = part->beta0[i], beta_squared = beta * beta, inverse_beta_squared = 1 / beta_squared;
    for (; i + 4 <= end; i += 4) {
        if (_mm256_movemask_pd((__m256d)(XCOOL_TO_BE_KICKED & (XCOOL_LOAD(beta0) == beta))) != 15) break;
        XcoolStreams const stream = xcool_streams_avx2(key, part, i);
        XCOOL_SCATTER(__m256d, XCOOL_LOAD, xcool_noise_avx2)
        _mm256_storeu_pd(part->x + i, XCOOL_LOAD(x) + XCOOL_MOVE(0, x));
        _mm256_storeu_pd(part->px + i, XCOOL_LOAD(px) + XCOOL_MOVE(1, px));
        _mm256_storeu_pd(part->y + i, XCOOL_LOAD(y) + XCOOL_MOVE(2, y));
        _mm256_storeu_pd(part->py + i, XCOOL_LOAD(py) + XCOOL_MOVE(3, py));
        xcool_set_delta_avx2(part, i, XCOOL_LOAD(delta) + change, beta_squared, inverse_beta_squared);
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
    if (xcool_may_use_avx2() && SCATTERING(ks) == 0) ion.ipart = xcool_scatter_avx2(el, part0, ion.ipart, XCOOL_END(part0), key);
#endif
    for (; ion.ipart < XCOOL_END(part0); ion.ipart++) {
        if (LocalParticle_get_state(&ion) > 0) xcool_scatter(el, &ion, key);
    }
#else
    xcool_scatter(el, part0, key);
#endif
}

#undef XCOOL_GET
#undef XCOOL_SCATTER
#undef XCOOL_MOVE
#undef XCOOL_ROW
#undef SCATTERING
#endif
#endif
