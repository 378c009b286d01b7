// Electron trajectories past an ion (Eq. 1), in mirrored pairs. flux.py explains the sampling.
#ifndef XCOOL_FLUX_H
#define XCOOL_FLUX_H

#include "xcool/_xsuite/common.h"

// The field is along z and the ion moves in the x-z plane. `coupling` is Z k/m, with its sign.
// `omega` is 0 without a field and negative for an infinite one. The potential ends at `reach`.
typedef struct {
    double coupling, screening, softening, reach, omega, step, inner_cubed, outer_cubed, ion_x, ion_z;
    int64_t max_steps;
} XcoolScene;

// The position against the ion, the electron's own velocity, and the momentum given to the ion over m.
// A free electron pulls on the ion but is not deflected, and sums the sampling density on its way in `dwell`.
typedef struct { double x, y, z, vx, vy, vz, px, pz, dwell; int free; } XcoolElectron;

// A trajectory whose energy is off by more than this share is repeated with finer steps, a few times.
#define XCOOL_ENERGY_TOLERANCE 1e-3
#define XCOOL_ATTEMPTS 5

// Free flight for a time h, which is exact: (turn_sin, turn_cos) turns the velocity.
typedef struct { double h, forward, sideways, turn_sin, turn_cos; } XcoolFlight;

XCOOL_INLINE XcoolFlight xcool_flight(XcoolScene const* scene, double h) {
    XcoolFlight flight = {h, h, 0, 0, 1};
    if (scene->omega > 0) {
        double const half_sin = sin(scene->omega * h / 2), half_cos = cos(scene->omega * h / 2);
        flight.turn_sin = 2 * half_sin * half_cos;
        flight.turn_cos = 1 - 2 * half_sin * half_sin;
        flight.forward = flight.turn_sin / scene->omega;
        flight.sideways = 2 * half_sin * half_sin / scene->omega;
    }
    return flight;
}

XCOOL_INLINE void xcool_fly(XcoolScene const* scene, XcoolElectron* e, XcoolFlight flight) {
    double const vx = e->vx, vy = e->vy;
    e->x += flight.forward * vx - flight.sideways * vy - flight.h * scene->ion_x;
    e->y += flight.forward * vy + flight.sideways * vx;
    e->z += flight.h * (e->vz - scene->ion_z);
    e->vx = flight.turn_cos * vx - flight.turn_sin * vy;
    e->vy = flight.turn_cos * vy + flight.turn_sin * vx;
}

XCOOL_INLINE double xcool_distance(XcoolElectron const* e) { return sqrt(e->x * e->x + e->y * e->y + e->z * e->z); }

// U(r) and its slope. A taper takes U smoothly to 0 at the reach, where it is below 5e-6 of U(lambda) anyway.
XCOOL_INLINE double xcool_interaction(XcoolScene const* scene, double r, double* slope) {
    *slope = 0;
    if (r >= scene->reach || r == 0) return 0;
    double const x = r / scene->softening, hard = x > 37 ? 1 : -expm1(-x), screened = exp(-r / scene->screening) / r;
    double const eighth = POW4(POW2(r / scene->reach)), taper = 1 - eighth;
    double const bare = hard * screened;
    double const bare_slope = screened * (1 - hard) / scene->softening - bare * (1 / scene->screening + 1 / r);
    *slope = POW3(taper) * (taper * bare_slope - 32 * eighth / r * bare);
    return POW4(taper) * bare;
}

XCOOL_INLINE void xcool_pull(XcoolScene const* scene, XcoolElectron* e, double h) {
    double slope;
    double const r = xcool_distance(e);
    xcool_interaction(scene, r, &slope);
    double const pull = r > 0 ? h * scene->coupling * slope / r : 0;
    if (e->free) {
        e->dwell += h / ((POW3(r) + scene->inner_cubed) * (POW3(r) + scene->outer_cubed));
    } else {
        e->vx += scene->omega < 0 ? 0 : pull * e->x;
        e->vy += scene->omega < 0 ? 0 : pull * e->y;
        e->vz += pull * e->z;
    }
    e->px -= pull * e->x;
    e->pz -= pull * e->z;
}

// The step that resolves the pass, the screening, the fall towards the ion and the gyration.
XCOOL_INLINE double xcool_time_step(XcoolScene const* scene, XcoolElectron const* e) {
    double const core = fmin(scene->softening, scene->screening), r = xcool_distance(e) + 0.05 * core;
    double const speed = sqrt(POW2(e->vx) + POW2(e->vy) + POW2(scene->ion_x) + POW2(e->vz - scene->ion_z));
    double const passing = speed * (1 / r + 0.5 / (scene->screening * (1 + POW4(r / scene->reach))));
    return scene->step / (passing + sqrt(fabs(scene->coupling) / r) / (r + core) + 0.3 * fmax(scene->omega, 0.0));
}

// How far the guiding centre is past the ion, along its line of flight, and how far it must be to be clear.
XCOOL_INLINE double xcool_progress(XcoolScene const* scene, XcoolElectron const* e, double* clear, double* speed) {
    double x = e->x, y = e->y, vx = -scene->ion_x, vy = 0, radius = 0;
    double const vz = e->vz - scene->ion_z;
    if (scene->omega > 0) {
        x -= e->vy / scene->omega;
        y += e->vx / scene->omega;
        radius = sqrt(POW2(e->vx) + POW2(e->vy)) / scene->omega;
    } else {
        vx += e->vx;
        vy += e->vy;
    }
    *speed = sqrt(vx * vx + vy * vy + vz * vz) + 1e-30;
    *clear = scene->reach + radius;
    return (x * vx + y * vy + e->z * vz) / *speed;
}

XCOOL_INLINE int xcool_has_left(XcoolScene const* scene, XcoolElectron const* e) {
    if (xcool_distance(e) < scene->reach) return 0;
    double clear, speed;
    return xcool_progress(scene, e, &clear, &speed) > clear;
}

// Takes a free electron back to before it met the ion.
GPUFUN XcoolElectron xcool_rewind(XcoolScene const* scene, XcoolElectron e) {
    double clear, speed;
    double const progress = xcool_progress(scene, &e, &clear, &speed);
    xcool_fly(scene, &e, xcool_flight(scene, -(progress + clear) / speed));
    return e;
}

// The energy in the ion's frame, over m. The last term is the work of the motional electric field.
XCOOL_INLINE double xcool_energy(XcoolScene const* scene, XcoolElectron const* e) {
    double slope;
    double const potential = -scene->coupling * xcool_interaction(scene, xcool_distance(e), &slope);
    double const kinetic = (POW2(e->vx) + POW2(e->vy) + POW2(e->vz - scene->ion_z)) / 2;
    if (scene->omega < 0) return kinetic + potential + scene->ion_x * e->px;
    return kinetic - scene->ion_x * e->vx + potential - scene->omega * scene->ion_x * e->y;
}

// Yoshida's fourth-order splitting. Successive steps have the local step as their geometric mean, which
// makes the whole method reversible: its errors then cancel between mirrored trajectories.
// Returns whether the electron left.
GPUFUN int xcool_follow(XcoolScene const* scene, XcoolElectron* e) {
    double const outer = 1.3512071919596578, inner = 1 - 2 * outer;
    double h = xcool_time_step(scene, e);
    for (int64_t n = 0; n < scene->max_steps; n++) {
        XcoolFlight const end = xcool_flight(scene, h * outer / 2), between = xcool_flight(scene, h * (1 - outer) / 2);
        xcool_fly(scene, e, end);
        xcool_pull(scene, e, h * outer);
        xcool_fly(scene, e, between);
        xcool_pull(scene, e, h * inner);
        xcool_fly(scene, e, between);
        xcool_pull(scene, e, h * outer);
        xcool_fly(scene, e, end);
        if (xcool_has_left(scene, e)) return 1;
        double const wanted = xcool_time_step(scene, e);
        h = fmin(fmax(wanted * wanted / h, wanted / 1.5), wanted * 1.5);
    }
    return 0;
}

// Follows one electron from `start`. Returns whether it left with its energy, and the error in that.
GPUFUN int xcool_follow_closely(XcoolScene scene, XcoolElectron start, XcoolElectron* e, double* error) {
    double const energy = xcool_energy(&scene, &start);
    double const kinetic = (POW2(start.vx) + POW2(start.vy) + POW2(scene.ion_x) + POW2(start.vz - scene.ion_z)) / 2;
    for (int attempt = 0; attempt < XCOOL_ATTEMPTS; attempt++, scene.step /= 3) {
        *e = start;
        int const left = xcool_follow(&scene, e);
        *error = fabs(xcool_energy(&scene, e) - energy) / kinetic;
        if (*error <= XCOOL_ENERGY_TOLERANCE) return left;
    }
    *error = 0;
    e->dwell = -1;  // marks a trajectory that tells nothing
    return 0;
}

// `samples` holds x, y, z, vx, vy, vz and the ion's vx for each pair. `results` gets the pair's mean px and pz
// over its dwell, its number of unfinished trajectories, and its larger relative error in energy.
GPUKERN void xcool_trajectories(
        int64_t num_pairs, int64_t max_steps, GPUGLMEM const double* setup,
        GPUGLMEM const double* samples, GPUGLMEM double* results) {
#ifdef XO_CONTEXT_CPU_OPENMP
#pragma omp parallel for schedule(dynamic, 8)
    for (int64_t pair = 0; pair < num_pairs; pair++) {
#else
    VECTORIZE_OVER(pair, num_pairs);
#endif
        GPUGLMEM const double* s = samples + 7 * pair;
        XcoolScene const scene = {
            setup[0], setup[1], setup[2], setup[3], setup[4], setup[5], setup[6], setup[7], s[6], setup[8], max_steps};
        double px = 0, pz = 0, unfinished = 0, energy_error = 0, dwell = 0;
        for (int side = 1; side >= -1; side -= 2) {
            XcoolElectron const sampled = {side * s[0], s[1], side * s[2], s[3], side * s[4], s[5], 0, 0, 0, 0};
            XcoolElectron const start = xcool_rewind(&scene, sampled);
            XcoolElectron unbent = start, e;
            unbent.free = 1;
            if (!xcool_follow(&scene, &unbent)) {  // too slow to pass at all
                unfinished = 2;
                dwell = 0;
                break;
            }
            double error;
            int const left = xcool_follow_closely(scene, start, &e, &error);
            if (e.dwell < 0) {
                unfinished = 2;
                dwell = 0;
                break;
            }
            // The two free paths' momenta cancel but for the integrator's error, which this takes out.
            px += e.px - unbent.px;
            pz += e.pz - unbent.pz;
            dwell += unbent.dwell / 2;
            unfinished += !left;
            energy_error = fmax(energy_error, error);
        }
        results[4 * pair] = dwell > 0 ? px / (2 * dwell) : 0;
        results[4 * pair + 1] = dwell > 0 ? pz / (2 * dwell) : 0;
        results[4 * pair + 2] = unfinished;
        results[4 * pair + 3] = energy_error;
    END_VECTORIZE;
}

#endif
