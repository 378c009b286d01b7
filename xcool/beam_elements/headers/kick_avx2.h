// xcool_kick for four ions at a time, for a cooler with a table. One ion's kick is a long chain of
// dependent steps, so this is several times faster. Anything unusual is left to xcool_kick itself.
#ifndef XCOOL_KICK_AVX2_H
#define XCOOL_KICK_AVX2_H

#include "xcool/_xsuite/particles.h"
#include "xcool/beam_elements/headers/cooler_fields.h"
#include "xcool/beam_elements/headers/electrons.h"
#include "xcool/beam_elements/headers/random.h"
#include "xcool/beam_elements/headers/response.h"
#include "xcool/beam_elements/headers/table.h"

#ifdef XCOOL_AVX2

#define XCOOL_BATCH 16
#define XCOOL_GATHER(FOUR, NAME) _mm256_set_pd(FOUR[3].NAME, FOUR[2].NAME, FOUR[1].NAME, FOUR[0].NAME)

static inline int xcool_suits_avx2(CoolerData el) {
    return COOLER(mode) == XCOOL_TABLE && COOLER(vectorize) && xcool_may_use_avx2();
}

XCOOL_TARGET static inline __m256d xcool_size_avx2(__m256d value) {
    return _mm256_andnot_pd(_mm256_set1_pd(-0.0), value);
}

XCOOL_TARGET static inline __m256i xcool_locate_avx2(__m256d value, double first, int64_t fine_bits, __m256d* position) {
    __m256i bits = (__m256i)value - xcool_bits(first);
    if (fine_bits) bits += _mm256_blendv_epi8(_mm256_set1_epi64x(fine_bits), bits, bits < fine_bits);
    *position = (__m256d)(((bits & (((int64_t)1 << 50) - 1)) << 2) | xcool_bits(1.0)) - 1.0;
    return _mm256_srli_epi64(bits, 50);
}

// One cell's two bicubics.
XCOOL_TARGET static inline __m128d xcool_cell_avx2(const float* c, double s, double t) {
    __m256d const ss = _mm256_set1_pd(s), tt = _mm256_set1_pd(t);
#define XCOOL_ROW(K) _mm256_cvtps_pd(_mm_loadu_ps(c + K))
#define XCOOL_CUBIC(K) _mm256_fmadd_pd(_mm256_fmadd_pd(_mm256_fmadd_pd( \
    XCOOL_ROW(24 + K), ss, XCOOL_ROW(16 + K)), ss, XCOOL_ROW(8 + K)), ss, XCOOL_ROW(K))
    __m256d const pairs = _mm256_fmadd_pd(XCOOL_CUBIC(4), tt * tt, XCOOL_CUBIC(0));
#undef XCOOL_CUBIC
#undef XCOOL_ROW
    return _mm_fmadd_pd(_mm256_extractf128_pd(pairs, 1), _mm256_castpd256_pd128(tt), _mm256_castpd256_pd128(pairs));
}

// Four ions on their way through the steps below.
typedef struct {
    __m256d slope_x, slope_y, lead, v_per_delta, weight, s, t, across, along;
    __m256i cell;
} XcoolFour;

// Into the electrons' frame, and to the table's cells. Returns whether all four are usual.
XCOOL_TARGET XCOOL_INLINE int xcool_meet_avx2(
        CoolerData el, LocalParticle const* part, int64_t i, double margin, int shaped, XcoolFour* four) {
    double const proper_speed = COOLER(proper_speed);
    __m256d const x = XCOOL_LOAD(x) - COOLER(offset_x), y = XCOOL_LOAD(y) - COOLER(offset_y);
    __m256d const radius_squared = x * x + COOLER(y_weight) * y * y;
    __m256i const inside = (radius_squared < COOLER(outer_squared)) & (radius_squared >= COOLER(inner_squared));
    __m256d gamma_e = _mm256_set1_pd(COOLER(electron_gamma)), u_e = _mm256_set1_pd(COOLER(electron_beta_gamma));
    __m256d delta_e = _mm256_set1_pd(COOLER(electron_delta));
    four->slope_x = XCOOL_LOAD(px) - XCOOL_LOAD(ax) - COOLER(offset_px);
    four->slope_y = XCOOL_LOAD(py) - XCOOL_LOAD(ay) - COOLER(offset_py);
    four->weight = _mm256_and_pd((__m256d)inside, _mm256_set1_pd(COOLER(density_ratio)));
    if (shaped) {
        XcoolElectrons e[4];
        for (int lane = 0; lane < 4; lane++) {
            e[lane] = xcool_electrons(el, inside[lane] ? radius_squared[lane] : COOLER(inner_squared), part->zeta[i + lane]);
        }
        __m256d const tilt = XCOOL_GATHER(e, spin) / proper_speed, rise = XCOOL_GATHER(e, rise);
        four->weight *= XCOOL_GATHER(e, density);
        four->slope_x += tilt * y;
        four->slope_y -= tilt * x;
        __m256d const gain = rise * (2.0 * gamma_e + rise), u_local = _mm256_sqrt_pd(u_e * u_e + gain);
        delta_e += gain / ((u_local + u_e) * COOLER(beta_gamma));
        u_e = u_local;
        gamma_e += rise;
    }

    __m256d const u = COOLER(beta_gamma) * (1.0 + XCOOL_LOAD(delta));
    __m256d const gamma = COOLER(gamma) * (1.0 + COOLER(beta_squared) * XCOOL_LOAD(pzeta));
    four->lead = XCOOL_LOAD(delta) - delta_e;
    four->v_per_delta = proper_speed * (u + u_e) / ((u * gamma_e + u_e * gamma) * (gamma * gamma_e - u * u_e));
    __m256d const v_x = proper_speed * four->slope_x, v_y = proper_speed * four->slope_y, v_z = four->v_per_delta * four->lead;
    __m256d const across = v_x * v_x + v_y * v_y, along = v_z * v_z;
    __m256i const row = xcool_locate_avx2(across, COOLER(bottom), 0, &four->s);
    __m256i const column = xcool_locate_avx2(along + COOLER(long_offset), COOLER(long_offset), XCOOL_FINE_BITS, &four->t);
    four->cell = (_mm256_mul_epu32(row, _mm256_set1_epi64x(COOLER(num_columns))) + column) << 5;
    __m256i const usual = (across >= COOLER(bottom)) & (across <= COOLER(limit)) & (along <= COOLER(limit))
        & XCOOL_TO_BE_KICKED & (xcool_size_avx2(XCOOL_LOAD(p0c) - COOLER(p0c)) <= margin);
    return _mm256_movemask_pd((__m256d)usual) == 15;
}

// F⊥/v⊥ and F∥/v∥.
XCOOL_TARGET XCOOL_INLINE void xcool_look_up_avx2(const float* table, XcoolFour* four) {
#define XCOOL_LANE(K) xcool_cell_avx2(table + four->cell[K], four->s[K], four->t[K])
    __m256d const even = _mm256_set_m128d(XCOOL_LANE(2), XCOOL_LANE(0)), odd = _mm256_set_m128d(XCOOL_LANE(3), XCOOL_LANE(1));
#undef XCOOL_LANE
    four->across = _mm256_unpacklo_pd(even, odd);
    four->along = _mm256_unpackhi_pd(even, odd);
}

XCOOL_TARGET XCOOL_INLINE void xcool_apply_avx2(CoolerData el, LocalParticle const* part, int64_t i,
        double mobility, uint64_t key, int diffusion, double inverse_beta_squared, XcoolFour const* four) {
    __m256d const chi = XCOOL_LOAD(chi), response = -mobility * four->weight * XCOOL_LOAD(charge_ratio) * chi;
    __m256d const k_across = response * four->across, k_along = response * four->v_per_delta * COOLER(inverse_speed) * four->along;
    __m256d const size = xcool_size_avx2(k_along), series = 1.0 + size * (0.5 + size * (1.0 / 6));
    __m256d const share_across = 1.0 / _mm256_sqrt_pd(1.0 + k_across * k_across), share_along = series / (1.0 + size * series);
    __m256d const loss_across = k_across * share_across, loss_along = k_along * share_along;
    __m256d kick_x = -loss_across * four->slope_x, kick_y = -loss_across * four->slope_y, kick_delta = -loss_along * four->lead;
    if (diffusion) {
        __m256d const scale = COOLER(noise) * four->weight * chi * chi;
        __m256d const scale_across = _mm256_blendv_pd(scale * share_across * (1.0 - loss_across / 2), scale, k_across);
        __m256d const scale_along = _mm256_blendv_pd(scale * share_along * (1.0 - loss_along / 2), scale, k_along);
        __m256d const v_x = COOLER(proper_speed) * four->slope_x, v_y = COOLER(proper_speed) * four->slope_y;
        __m256d const v_z = four->v_per_delta * four->lead, across = v_x * v_x + v_y * v_y, along = v_z * v_z;
        XcoolStreams const streams = xcool_streams_avx2(key, part, i);
        __m256d const first = xcool_noise_avx2(streams, 0), second = xcool_noise_avx2(streams, 1), third = xcool_noise_avx2(streams, 2);
        XcoolDiffusion d[4];
        XcoolVector change[4];
        for (int lane = 0; lane < 4; lane++) d[lane] = xcool_table_diffusion(el, across[lane], along[lane]);
        for (int lane = 0; lane < 4; lane++) {
            XcoolVector const v = {v_x[lane], v_y[lane], v_z[lane]}, noise = {first[lane], second[lane], third[lane]};
            change[lane] = xcool_diffuse(d[lane], v, scale_across[lane], scale_along[lane], noise);
        }
        kick_x += XCOOL_GATHER(change, x) / COOLER(proper_speed);
        kick_y += XCOOL_GATHER(change, y) / COOLER(proper_speed);
        kick_delta += XCOOL_GATHER(change, z) * COOLER(inverse_speed);
    }
    _mm256_storeu_pd(part->px + i, XCOOL_LOAD(px) + kick_x);
    _mm256_storeu_pd(part->py + i, XCOOL_LOAD(py) + kick_y);
    xcool_set_delta_avx2(part, i, XCOOL_LOAD(delta) + kick_delta, COOLER(beta_squared), inverse_beta_squared);
}

// Kicks from ion `i` on, and returns the first ion that it did not kick. Each step runs over a batch before the
// next begins, so that the processor can overlap the ions. The two flags are constants for a plain cooler.
XCOOL_TARGET XCOOL_INLINE int64_t xcool_kick_fours(CoolerData el, LocalParticle const* part, int64_t i, int64_t end,
        double mobility, double margin, uint64_t key, int shaped, int diffusion) {
    double const inverse_beta_squared = 1 / COOLER(beta_squared);
    const float* table = CoolerData_getp1__data(el, 0);
    XcoolFour batch[XCOOL_BATCH];
    int count;
    do {
        for (count = 0; count < XCOOL_BATCH && i + 4 * count + 4 <= end; count++) {
            if (!xcool_meet_avx2(el, part, i + 4 * count, margin, shaped, batch + count)) break;
        }
        for (int k = 0; k < count; k++) xcool_look_up_avx2(table, batch + k);
        for (int k = 0; k < count; k++, i += 4) {
            xcool_apply_avx2(el, part, i, mobility, key, diffusion, inverse_beta_squared, batch + k);
        }
    } while (count == XCOOL_BATCH);
    return i;
}

XCOOL_TARGET static int64_t xcool_kick_avx2(
        CoolerData el, LocalParticle const* part, int64_t i, int64_t end, double mobility, double margin, uint64_t key) {
    int const diffusion = COOLER(diffusion) && mobility > 0;
    if (!COOLER(shaped) && !diffusion) return xcool_kick_fours(el, part, i, end, mobility, margin, key, 0, 0);
    return xcool_kick_fours(el, part, i, end, mobility, margin, key, (int)COOLER(shaped), diffusion);
}

#endif
#endif
