// Every two ions in a cell collide. A collision turns their relative velocity, so it keeps momentum and energy.
#ifndef XCOOL_COLLISIONS_CELLS_H
#define XCOOL_COLLISIONS_CELLS_H

#include "xcool/beam_elements/headers/collisions/batch.h"
#include "xcool/beam_elements/headers/collisions/neighbours.h"
#include "xcool/beam_elements/headers/hash.h"

// In round 1 to 7, each seat meets the one whose number differs from its own by those bits.
#define XCOOL_EACH_PAIR(A, B) \
    for (int round = 1; round < XCOOL_CELL; round++) \
        for (int A = 0, B = round; A < XCOOL_CELL; A++, B = A ^ round) if (A < B)
#define XCOOL_PAIRS (XCOOL_CELL * (XCOOL_CELL - 1) / 2)

// The e-folds by which a Maxwellian's anisotropy relaxes, over ⟨1 - cos θ⟩ at the geometric mean of u.
#define XCOOL_RELAXATION 0.477f
// A cell relaxes only towards its own isotropy, while in a ring each turn renews what drives it. With x its e-folds,
// it so falls short by a share in proportion to x, which colliding for this many x longer makes up.
#define XCOOL_CATCH_UP 0.6f
// Cells that by chance look cold or dense both collide more and get a smaller logarithm. That lowers it by 0.15.
#define XCOOL_UNBIAS 1.16f

// To 6e-4.
XCOOL_INLINE float xcool_log(float value) {
    int32_t const bits = xcool_float_bits(value);
    float const f = xcool_float_of_bits((bits & 0x7fffff) | 0x3f800000) - 1;
    return 0.6931472f * ((bits >> 23) - 127 + f + f * (1 - f) * (0.4229f - 0.159f * f));
}

XCOOL_INLINE void xcool_seat(GPUGLMEM XcoolBatch* batch, ParticlesData particles, int first, int last) {
    for (int cell = first; cell < last; cell++) {
        for (int seat = 0; seat < XCOOL_CELL; seat++) {
            int const m = XCOOL_MEMBER(batch->entries[XCOOL_CELL * cell + seat]);
            for (int d = 0; d < 3; d++) batch->v[d][seat][cell] = batch->q[2 + d][m];
            batch->n[seat][cell] = batch->density[m];
        }
        for (int seat = 0; seat < XCOOL_CELL && batch->mixed; seat++) {
            int64_t const i = batch->index[XCOOL_MEMBER(batch->entries[XCOOL_CELL * cell + seat])];
            double const charge = ParticlesData_get_charge_ratio(particles, i);
            batch->charge_squared[seat][cell] = (float)POW2(charge);
            batch->inverse_mass[seat][cell] = (float)(ParticlesData_get_chi(particles, i) / charge);
        }
    }
}

// Leaves the change of each velocity in its place.
XCOOL_INLINE void xcool_unseat(GPUGLMEM XcoolBatch* batch, int first, int last) {
    for (int cell = first; cell < last; cell++) {
        for (int seat = 0; seat < XCOOL_CELL; seat++) {
            int const m = XCOOL_MEMBER(batch->entries[XCOOL_CELL * cell + seat]);
            for (int d = 0; d < 3; d++) batch->q[2 + d][m] = batch->v[d][seat][cell] - batch->q[2 + d][m];
        }
    }
}

#define XCOOL_RELATIVE(A, B) \
    float const ux = batch->v[0][A][cell] - batch->v[0][B][cell], uy = batch->v[1][A][cell] - batch->v[1][B][cell]; \
    float const uz = batch->v[2][A][cell] - batch->v[2][B][cell], u_squared = ux * ux + uy * uy + uz * uz + 1e-12f;
// ⟨1 - cos θ⟩ of two ions over that of two reference ions.
#define XCOOL_SPECIES(A, B) (batch->charge_squared[A][cell] * batch->charge_squared[B][cell] \
    * POW2(batch->inverse_mass[A][cell] + batch->inverse_mass[B][cell]) / 4)

// Each cell's logarithm and collision rate. Its temperature comes from a geometric mean, which one hot ion that
// happens to cross a cold core hardly moves. The mean of the bits of floats is near enough to that.
XCOOL_INLINE void xcool_survey(GPUGLMEM XcoolBatch* batch, int first, int last) {
    for (int cell = first; cell < last; cell++) {
        batch->bits[cell] = 0;
        batch->factor[cell] = !batch->mixed;
    }
    XCOOL_EACH_PAIR(a, b) {
        XCOOL_LANES for (int cell = first; cell < last; cell++) {
            XCOOL_RELATIVE(a, b)
            batch->bits[cell] += xcool_float_bits(u_squared) >> 5;
        }
        for (int cell = first; cell < last && batch->mixed; cell++) batch->factor[cell] += XCOOL_SPECIES(a, b) / XCOOL_PAIRS;
    }
    XCOOL_LANES for (int cell = first; cell < last; cell++) {
        float n = 1e-20f;
        for (int seat = 0; seat < XCOOL_CELL; seat++) n += batch->n[seat][cell] / XCOOL_CELL;
        float const u_squared = xcool_float_of_bits((int32_t)(batch->bits[cell] * (32.f / XCOOL_PAIRS)));
        float const speed_squared = batch->mean_square * u_squared, speed = XCOOL_ROOT(speed_squared);
        float const longest = XCOOL_ROOT(XCOOL_MIN(batch->debye * speed_squared / n, 1.f));
        float const per_shortest = XCOOL_MIN(XCOOL_MIN(batch->classical * speed_squared, batch->quantum * speed), 1e30f);
        float const own = xcool_log(1 + XCOOL_UNBIAS * longest * per_shortest), logarithm = batch->coulomb_log > 0 ? batch->coulomb_log : own;
        float const relaxation = XCOOL_MIN(XCOOL_RELAXATION * logarithm * batch->factor[cell] * n / (u_squared * XCOOL_ROOT(u_squared)), 1e12f);
        float const catch_up = 1 + XCOOL_MIN(XCOOL_CATCH_UP * relaxation * batch->strength, 1.f);
        batch->rate[cell] = relaxation * batch->per_second;
        // Twice ⟨1 - cos θ⟩ u³ for each of the two densities of a pair, in its share of the pass.
        batch->factor[cell] = batch->strength * logarithm * catch_up / (XCOOL_CELL - 1);
    }
}

// The angle is fixed, with sin²θ = 2⟨1 - cos θ⟩: that changes the mean temperatures exactly as the many small
// deflections would, up to 90°. The axis is at right angles to u and to a direction drawn from an even set.
XCOOL_INLINE void xcool_collide_cells(GPUGLMEM XcoolBatch* batch, GPUGLMEM const float* directions, int mixed, int first, int last) {
    XCOOL_EACH_PAIR(a, b) {
        GPUGLMEM const float* const r = directions + xcool_mix(batch->key + XCOOL_CELL * a + b) % XCOOL_DIRECTIONS;
        XCOOL_LANES for (int cell = first; cell < last; cell++) {
            XCOOL_RELATIVE(a, b)
            float const rx = r[cell], ry = r[XCOOL_DIRECTIONS_ROW + cell], rz = r[2 * XCOOL_DIRECTIONS_ROW + cell];
            float const cx = ry * uz - rz * uy, cy = rz * ux - rx * uz, cz = rx * uy - ry * ux;
            float const pull = batch->factor[cell] * (batch->n[a][cell] + batch->n[b][cell]) * (mixed ? XCOOL_SPECIES(a, b) : 1);
            float const sine_squared = XCOOL_MIN(pull / (u_squared * XCOOL_ROOT(u_squared)), 1.f);
            float const along = sine_squared / (1 + XCOOL_ROOT(1 - sine_squared));
            float const across = XCOOL_ROOT(sine_squared * (u_squared - 1e-12f) / (cx * cx + cy * cy + cz * cz + 1e-30f));
            float const change[3] = {across * cx - along * ux, across * cy - along * uy, across * cz - along * uz};
            float const share = mixed ? batch->inverse_mass[a][cell] / (batch->inverse_mass[a][cell] + batch->inverse_mass[b][cell]) : 0.5f;
            for (int d = 0; d < 3; d++) {
                batch->v[d][a][cell] += share * change[d];
                batch->v[d][b][cell] -= (1 - share) * change[d];
            }
        }
    }
}

XCOOL_INLINE void xcool_run_cells(GPUGLMEM XcoolBatch* batch, ParticlesData particles, GPUGLMEM const float* directions, int first, int last) {
    xcool_seat(batch, particles, first, last);
    xcool_survey(batch, first, last);
    if (batch->mixed) xcool_collide_cells(batch, directions, 1, first, last);
    else xcool_collide_cells(batch, directions, 0, first, last);
    xcool_unseat(batch, first, last);
}

// The sums of the cells' rates and of their squares. Their ratio is the rate where the collisions happen.
XCOOL_INLINE void xcool_tally(GPUGLMEM const XcoolBatch* batch, GPUGLMEM double* tally) {
    double sum = 0, squares = 0;
    for (int cell = 0; cell < batch->count / XCOOL_CELL; cell++) {
        sum += batch->rate[cell];
        squares += POW2((double)batch->rate[cell]);
    }
    tally[0] += sum;
    tally[1] += squares;
}

#endif
