// An ion's passage through a target or gas. Soft collisions add up to Gaussian kicks, and hard ones happen singly.
// beam_elements/matter.py fills the numbers, for a whole pass.
#ifndef XCOOL_MATTER_H
#define XCOOL_MATTER_H

#include "xtrack/headers/track.h"

#ifndef XTRACK_TPSA_TRACK
#include "xcool/beam_elements/headers/random.h"

#define XCOOL_LOST_BY_SCATTERING -371
#define XCOOL_LOST_BY_REACTION -372

// The number of hard collisions, and the range of the inverse of their variable, which is even.
typedef struct { double count, inverse_low, inverse_high, screening; } XcoolTail;
// Energies are in eV, and `per_energy` turns them into delta. `response` gives the change of x, px, y and py for the
// two angles, the straggling and the mean loss. `num_tails` tails follow: the electrons', then each nucleus's.
typedef struct {
    double p0c, mass0, q0, soft_angle, soft_loss, mean_loss, hard_loss, per_energy, beta_squared, recoil;
    double reactions, count, none, max_px, max_py, max_delta, response[4][4], num_tails;
} XcoolMatter;

XCOOL_INLINE double xcool_uniform(uint64_t* stream) {
    *stream += (uint64_t)0xd1b54a32d192ed03UL;
    return ((double)(int64_t)(xcool_mix(*stream) >> 11) + 0.5) / 9007199254740992.0;
}

// Adds one hard collision to the two angles and the loss.
GPUFUN void xcool_hard_collision(GPUGLMEM const XcoolMatter* m, uint64_t* stream, double* kick) {
    GPUGLMEM const XcoolTail* const tails = (GPUGLMEM const XcoolTail*)(m + 1);
    double pick = xcool_uniform(stream) * m->count;
    int k = 0;
    while (k + 1 < m->num_tails && pick >= tails[k].count) pick -= tails[k++].count;
    double square = 1 / (tails[k].inverse_high + xcool_uniform(stream) * (tails[k].inverse_low - tails[k].inverse_high)) - tails[k].screening;
    if (k == 0) {
        double const share = square * tails[0].inverse_high;
        if (xcool_uniform(stream) < m->beta_squared * share) return;  // the electron's spin makes these rarer
        kick[2] += square;
        square *= m->recoil * (1 - share);
    }
    double const angle = sqrt(fmax(square, 0.0)), azimuth = 6.283185307179586 * xcool_uniform(stream);
    kick[0] += angle * cos(azimuth);
    kick[1] += angle * sin(azimuth);
}

// Returns the ion's new state if it is lost, and 1 if not.
XCOOL_INLINE int64_t xcool_through_matter(GPUGLMEM const XcoolMatter* m, LocalParticle* part, uint64_t key) {
    if (LocalParticle_get_at_turn(part) < 0) return 1;  // twiss tracks at negative turns
    if (!(fabs(LocalParticle_get_p0c(part) - m->p0c) <= 0.01 * m->p0c && fabs(LocalParticle_get_mass0(part) - m->mass0) <= 0.01 * m->mass0
          && LocalParticle_get_q0(part) == m->q0)) return -370;
    uint64_t stream = xcool_stream(key, part);
    // Every cross-section goes as the charge squared, and every kick as one over the mass.
    double const charge = fabs(LocalParticle_get_charge_ratio(part)), lightness = fabs(LocalParticle_get_chi(part)) / charge;
    double const soft[3] = {xcool_noise(stream, 0), xcool_noise(stream, 1), xcool_noise(stream, 2)};
    if (m->reactions > 0 && xcool_uniform(&stream) < m->reactions) return XCOOL_LOST_BY_REACTION;
    double hard[3] = {0, 0, 0};
    double const none = charge == 1 ? m->none : exp(-charge * charge * m->count);
    for (double product = xcool_uniform(&stream); product > none; product *= xcool_uniform(&stream)) {
        xcool_hard_collision(m, &stream, hard);
        if (fabs(hard[0]) * lightness > m->max_px || fabs(hard[1]) * lightness > m->max_py
            || hard[2] * m->per_energy * lightness > m->max_delta) return XCOOL_LOST_BY_SCATTERING;
    }
    double const kick[4] = {
        lightness * (hard[0] + charge * m->soft_angle * soft[0]),
        lightness * (hard[1] + charge * m->soft_angle * soft[1]),
        lightness * m->per_energy * (charge * (charge * m->hard_loss + m->soft_loss * soft[2]) - hard[2]),
        -lightness * m->per_energy * charge * charge * m->mean_loss};
    double const delta = LocalParticle_get_delta(part) + kick[2] + kick[3];
    if (!(delta > -0.5)) return XCOOL_LOST_BY_SCATTERING;  // as good as stopped
#define XCOOL_MOVE(K) (m->response[K][0] * kick[0] + m->response[K][1] * kick[1] + m->response[K][2] * kick[2] + m->response[K][3] * kick[3])
    LocalParticle_add_to_x(part, XCOOL_MOVE(0));
    LocalParticle_add_to_px(part, XCOOL_MOVE(1));
    LocalParticle_add_to_y(part, XCOOL_MOVE(2));
    LocalParticle_add_to_py(part, XCOOL_MOVE(3));
#undef XCOOL_MOVE
    LocalParticle_update_delta(part, delta);
    return 1;
}

GPUFUN void xcool_matter(GPUGLMEM const double* numbers, LocalParticle* part0, uint64_t key) {
    if (LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK)) return;  // noise cannot be undone
    START_PER_PARTICLE_BLOCK(part0, part);
        int64_t const state = xcool_through_matter((GPUGLMEM const XcoolMatter*)numbers, part, key);
        if (state != 1) LocalParticle_set_state(part, state);
    END_PER_PARTICLE_BLOCK;
}

#define XCOOL_MATTER_ELEMENT(NAME) GPUFUN void NAME##_track_local_particle(NAME##Data el, LocalParticle* part0) { \
    xcool_matter(NAME##Data_getp1__numbers(el, 0), part0, xcool_key(NAME##Data_get__seed(el), NAME##Data_get__calls(el), 4)); \
}
#else
// A Taylor map is of the bare ring, as twiss is.
#define XCOOL_MATTER_ELEMENT(NAME) GPUFUN void NAME##_track_local_particle(NAME##Data el, LocalParticle* part0) {}
#endif

#endif
