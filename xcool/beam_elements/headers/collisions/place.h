// Takes a batch to a place in the ring, and into the beam's frame there.
#ifndef XCOOL_COLLISIONS_PLACE_H
#define XCOOL_COLLISIONS_PLACE_H

#include "xcool/beam_elements/headers/collisions/batch.h"
#include "xcool/beam_elements/headers/collisions/core.h"
#include "xcool/beam_elements/headers/hash.h"

#define XCOOL_PI 3.141592653589793
#define XCOOL_LIGHT 299792458.0
// e²/4πε₀ and ħc, in eV m.
#define XCOOL_COULOMB 1.4399645468667815e-9
#define XCOOL_HBAR_C 1.9732698045930252e-7

XCOOL_INLINE GPUGLMEM const XcoolPlace* xcool_pick_place(GPUGLMEM const XcoolSetup* setup, uint64_t number) {
    GPUGLMEM const XcoolPlace* const places = (GPUGLMEM const XcoolPlace*)(setup + 1);
    double const share = (double)(number >> 11) / 9007199254740992.0;
    int low = 0, high = (int)setup->num_places - 1;
    while (low < high) {
        int const middle = (low + high) / 2;
        if (places[middle].weight_so_far > share) high = middle; else low = middle + 1;
    }
    return places + low;
}

// (x, y, v_x, v_y, v_z) for the normal coordinates and delta, with the velocities over βc. Then the core's
// sizes, its rms speed, and over how many directions, from 1 to 3, its velocities are spread.
typedef struct { double rows[5][5], size[2], speed, evenness; } XcoolView;

// Neighbours must meet as if at one point, so the mean flow across the core is taken out. With it in, their distance
// alone would heat the beam. Afterwards the rows are orthogonal to the positions', weighted by the core's variances.
XCOOL_INLINE XcoolView xcool_view(GPUGLMEM const XcoolPlace* place, XcoolCore const* core, double gamma) {
    XcoolView view;
    for (int c = 0; c < 5; c++) {
        for (int d = 0; d < 4; d++) {
            view.rows[d / 2 + 2 * (d % 2)][c] = (d % 2 ? gamma : 1) * (c < 4 ? place->modes[d][c] : place->dispersion[d]);
        }
        view.rows[4][c] = c == 4;
    }
#define XCOOL_PRODUCT(A, B) (view.rows[A][0] * view.rows[B][0] * core->variance[0] + view.rows[A][1] * view.rows[B][1] * core->variance[1] \
    + view.rows[A][2] * view.rows[B][2] * core->variance[2] + view.rows[A][3] * view.rows[B][3] * core->variance[3] \
    + view.rows[A][4] * view.rows[B][4] * core->variance[4])
    // The first step also shears y against x. That keeps areas, and sets a tilted beam upright for its cells.
    for (int axis = 0; axis < 2; axis++) {
        double const variance = XCOOL_PRODUCT(axis, axis) + 1e-300;
        view.size[axis] = sqrt(variance);
        for (int d = axis + 1; d < 5; d++) {
            double const slope = XCOOL_PRODUCT(d, axis) / variance;
            for (int c = 0; c < 5; c++) view.rows[d][c] -= slope * view.rows[axis][c];
        }
    }
    view.speed = sqrt(XCOOL_PRODUCT(2, 2) + XCOOL_PRODUCT(3, 3) + XCOOL_PRODUCT(4, 4) + 1e-300);
    double squares = 1e-300;
    for (int d = 0; d < 9; d++) squares += POW2(XCOOL_PRODUCT(2 + d / 3, 2 + d % 3) / POW2(view.speed));
    view.evenness = 1 / fmax(squares, 1.0 / 3);
#undef XCOOL_PRODUCT
    return view;
}

// The betatron phases at the place are drawn at random, as the many turns of a pass would have them.
XCOOL_INLINE void xcool_set_matrices(GPUGLMEM XcoolBatch* batch, GPUGLMEM const XcoolSetup* setup,
        GPUGLMEM const XcoolPlace* place, XcoolCore const* core, XcoolView const* view, double gamma) {
    double there[5][5], here[4][4];  // q to the turned normal coordinates, and those back to q
    for (int d = 0; d < 4; d += 2) {
        double const phase = 2 * XCOOL_PI / 65536 * (double)((batch->key >> (8 * d)) & 0xffff), c = cos(phase), s = sin(phase);
        there[d][4] = there[d + 1][4] = 0;
        for (int k = 0; k < 4; k++) {
            there[d][k] = c * setup->to_modes[d][k] + s * setup->to_modes[d + 1][k];
            there[d + 1][k] = c * setup->to_modes[d + 1][k] - s * setup->to_modes[d][k];
            there[d][4] -= there[d][k] * setup->dispersion[k];
            there[d + 1][4] -= there[d + 1][k] * setup->dispersion[k];
            here[k][d] = c * setup->from_modes[k][d] + s * setup->from_modes[k][d + 1];
            here[k][d + 1] = c * setup->from_modes[k][d + 1] - s * setup->from_modes[k][d];
        }
    }
    for (int d = 0; d < 5; d++) {
        there[4][d] = d == 4;
        double centre = d < 4 ? setup->dispersion[d] * core->centre[4] : core->centre[4];
        for (int k = 0; k < 4 && d < 4; k++) centre += setup->from_modes[d][k] * core->centre[k];
        batch->centre[d] = (float)centre;
    }
    for (int d = 0; d < 5; d++) {
        for (int c = 0; c < 5; c++) {
            double sum = 0;
            for (int k = 0; k < 5; k++) sum += view->rows[d][k] * there[k][c];
            batch->forward[d][c] = (float)(sum / (d < 2 ? view->size[d] : view->speed));
        }
        for (int c = 0; c < 3; c++) {
            double sum = c < 2 ? 0 : d < 4 ? setup->dispersion[d] : 1;
            for (int k = 0; k < 4 && d < 4; k++) sum += here[d][k] * place->response[k][c];
            batch->back[d][c] = (float)(sum * view->speed / (c < 2 ? gamma : 1));
        }
    }
}

// A pair of reference ions has ⟨1 - cos θ⟩ = 16π r²c⁴ n lnΛ t/u³, in the beam's frame.
// The logarithm's lengths are those of coulomb_logarithm in rates/intrabeam.py.
XCOOL_INLINE void xcool_plan(GPUGLMEM XcoolBatch* batch, GPUGLMEM const XcoolSetup* setup, ParticlesData particles, double duration) {
    double const beta = ParticlesData_get_beta0(particles, batch->index[0]), gamma = ParticlesData_get_gamma0(particles, batch->index[0]);
    double const mass = ParticlesData_get_mass0(particles), radius = XCOOL_COULOMB * POW2(ParticlesData_get_q0(particles)) / mass;
    GPUGLMEM const XcoolPlace* const place = xcool_pick_place(setup, batch->number);
    XcoolCore const core = xcool_find_core(batch, setup);
    XcoolView const view = xcool_view(place, &core, gamma);
    xcool_set_matrices(batch, setup, place, &core, &view, gamma);

    double const length = setup->bunched != 0 ? sqrt((double)core.variance[5]) : setup->circumference;
    double const num_ions = setup->num_ions * batch->alive / (setup->num_particles > 0 ? setup->num_particles : batch->born);
    double const density = num_ions / (view.size[0] * view.size[1] * length * gamma);
    double const speed = beta * view.speed, size = fmin(view.size[0], view.size[1]);
    double const per_second = 16 * XCOOL_PI * POW2(radius) * XCOOL_LIGHT * density / (gamma * POW3(speed));
    batch->centre[5] = core.centre[5];
    batch->per_length = (float)(1 / length);
    batch->per_second = (float)fmin(per_second, 1e12);
    batch->strength = (float)fmin(per_second * duration * batch->present / batch->count, 1e12);
    batch->coulomb_log = (float)setup->coulomb_log;
    // For a Maxwellian with k degrees of freedom, ln⟨u²⟩ - ⟨ln u²⟩ is close to 1/k + 1/3k².
    batch->mean_square = (float)(exp(1 / view.evenness + 1 / (3 * POW2(view.evenness))) / 2);
    batch->debye = (float)fmin(POW2(speed / size) / (12 * XCOOL_PI * density * radius + 1e-300), 1e12);
    batch->classical = (float)fmin(size * POW2(speed) / radius, 1e18);
    batch->quantum = (float)fmin(size * sqrt(2.0) * speed * mass / XCOOL_HBAR_C, 1e18);
}

XCOOL_INLINE void xcool_project(GPUGLMEM XcoolBatch* batch, int first, int last) {
    XCOOL_LANES for (int m = first; m < last; m++) {
        float q[5];
        for (int c = 0; c < 5; c++) q[c] = batch->q[c][m] - batch->centre[c];
        for (int d = 0; d < 5; d++) {
            GPUGLMEM const float* const row = batch->forward[d];
            batch->q[d][m] = row[0] * q[0] + row[1] * q[1] + row[2] * q[2] + row[3] * q[3] + row[4] * q[4];
        }
        batch->q[5][m] = (batch->q[5][m] - batch->centre[5]) * batch->per_length;
        batch->density[m] = 1;
        batch->entries[m] = m;
    }
}

#endif
