// One pass through the cooler: into the electrons' frame, the force there, and back to a kick.
// Settings.encounter in beam_elements/settings.py is the Python twin of the first step.
#ifndef XCOOL_COOLER_H
#define XCOOL_COOLER_H

#include "xtrack/headers/track.h"

#ifdef XTRACK_TPSA_TRACK
// A Taylor map is of the bare ring, as twiss is.
GPUFUN void Cooler_track_local_particle(CoolerData el, LocalParticle* part0) {}
#else

#include "xcool/beam_elements/headers/random.h"

#define COOLER(NAME) CoolerData_get__##NAME(el)
#define XCOOL_LOST_ON_WRONG_REFERENCE -370

enum { XCOOL_OFF, XCOOL_TABLE, XCOOL_BINARY_COLLISION, XCOOL_PARKHOMCHUK };

// F⊥/v⊥ and F∥/v∥, in (eV/m)/(m/s).
typedef struct { double across, along; } XcoolFriction;
// D along v⊥, across v⊥ and B, and along B; then D⊥∥/(v⊥v∥), v⊥ (∇·D)⊥ and (∇·D)∥/v∥.
typedef struct { double radial, tangential, along, mixed, drift_across, drift_along; } XcoolDiffusion;
typedef struct { double x, y, z; } XcoolVector;
// The electrons at one place: density over the peak, rotation in rad/s, and what space charge adds to gamma.
typedef struct { double density, spin, rise; } XcoolElectrons;

// The share of its velocity that an ion loses to a friction of k e-folds. Along the beam that is 1 - exp(-k),
// here to third order. Across it, the betatron oscillation shares the loss with the position, and the
// amplitude decays rightly if there is no second-order term. Both stay below 1, so friction never
// overshoots, and antifriction (k < 0) at most doubles a velocity.
XCOOL_INLINE double xcool_loss_along(double k) {
    double const size = fabs(k), series = 1 + size * (0.5 + size * (1.0 / 6));
    return k * series / (1 + size * series);
}

XCOOL_INLINE double xcool_loss_across(double k) { return k / sqrt(1 + k * k); }

#include "xcool/beam_elements/headers/table.h"
#include "xcool/beam_elements/headers/direct.h"

XCOOL_INLINE XcoolElectrons xcool_electrons(CoolerData el, double radius_squared, double zeta) {
    double share = 1;
    if (COOLER(bunch_shape)) {
        double distance = zeta - COOLER(bunch_offset);
        distance -= COOLER(bunch_spacing) * floor(distance / COOLER(bunch_spacing) + 0.5);
        distance /= COOLER(bunch_length);
        share = COOLER(bunch_shape) == 1 ? (fabs(distance) <= 0.5 ? 1.0 : 0.0) : exp(-distance * distance / 2);
    }
    double const place = (radius_squared - COOLER(inner_squared)) * COOLER(radial_scale);
    int const step = (int)place;
    double const t = place - step;
    GPUGLMEM const double* row = CoolerData_getp1__radial(el, 3 * step);
    XcoolElectrons electrons;
    electrons.density = share * (row[0] + t * (row[3] - row[0]));
    electrons.spin = share * (row[1] + t * (row[4] - row[1])) * COOLER(rotation);
    electrons.rise = share * (row[2] + t * (row[5] - row[2])) * COOLER(gamma_rise);
    return electrons;
}

// Friction also acts on the noise while that builds up, which leaves this share of its variance.
XCOOL_INLINE double xcool_kept(double k, double loss) { return k > 0 ? loss * (1 - loss / 2) / k : 1; }

XCOOL_INLINE double xcool_at_least(double value, double least) { return value > least ? value : least; }

// The random change of velocity in one pass. The scales turn D into its variance.
XCOOL_INLINE XcoolVector xcool_diffuse(XcoolDiffusion d, XcoolVector v, double scale_across, double scale_along, XcoolVector noise) {
    double const across = v.x * v.x + v.y * v.y, v_perp = sqrt(across);
    double const cosine = v_perp > 0 ? v.x / v_perp : 1, sine = v_perp > 0 ? v.y / v_perp : 0;
    // A Cholesky factor of D, guarded against an interpolation that is not quite positive.
    double const root_radial = sqrt(xcool_at_least(d.radial, 0));
    double const shared = root_radial > 0 ? d.mixed * v_perp * v.z / root_radial : 0;
    double const tangential_variance = scale_across * xcool_at_least(d.tangential, 0);
    double const tangential = sqrt(tangential_variance) * noise.y;
    // In a field the drift goes as 1/v⊥. One step cannot resolve it below the size of its own noise.
    double const drift = scale_across / 2 * d.drift_across * v_perp / xcool_at_least(across, tangential_variance / 4 + 1e-300);
    double const radial = sqrt(scale_across) * root_radial * noise.x + drift;

    XcoolVector change;
    change.x = radial * cosine - tangential * sine;
    change.y = radial * sine + tangential * cosine;
    change.z = scale_along / 2 * d.drift_along * v.z
        + sqrt(scale_along) * (shared * noise.x + sqrt(xcool_at_least(d.along - shared * shared, 0)) * noise.z);
    return change;
}

// Kicks one ion and returns the force on it. `mobility` is negative when tracking backwards.
XCOOL_INLINE XcoolVector xcool_kick(CoolerData el, LocalParticle* part, double mobility, uint64_t key) {
    XcoolVector force = {0, 0, 0};
    double const x = LocalParticle_get_x(part) - COOLER(offset_x), y = LocalParticle_get_y(part) - COOLER(offset_y);
    double const radius_squared = x * x + y * y;
    if (!(radius_squared < COOLER(outer_squared) && radius_squared >= COOLER(inner_squared))) return force;

    double const proper_speed = COOLER(proper_speed), beta_gamma = COOLER(beta_gamma);
    double density = 1, slope_x = LocalParticle_get_px(part) - COOLER(offset_px);
    double slope_y = LocalParticle_get_py(part) - COOLER(offset_py);
    double gamma_e = COOLER(electron_gamma), u_e = COOLER(electron_beta_gamma), delta_e = COOLER(electron_delta);
    if (COOLER(shaped)) {
        XcoolElectrons const electrons = xcool_electrons(el, radius_squared, LocalParticle_get_zeta(part));
        density = electrons.density;
        if (!(density > 0)) return force;
        double const tilt = electrons.spin / proper_speed;
        slope_x += tilt * y;
        slope_y -= tilt * x;
        double const gain = electrons.rise * (2 * gamma_e + electrons.rise), u_local = sqrt(u_e * u_e + gain);
        delta_e += gain / ((u_local + u_e) * beta_gamma);
        u_e = u_local;
        gamma_e += electrons.rise;
    }

    // v∥ = c tanh of the difference in rapidity, with the small factor (delta - delta_e) taken out.
    double const delta = LocalParticle_get_delta(part), lead = delta - delta_e, u = beta_gamma * (1 + delta);
    double const gamma = COOLER(gamma) * (1 + COOLER(beta_squared) * LocalParticle_get_pzeta(part));
    double const v_per_delta = proper_speed * (u + u_e) / ((u * gamma_e + u_e * gamma) * (gamma * gamma_e - u * u_e));
    XcoolVector const v = {proper_speed * slope_x, proper_speed * slope_y, v_per_delta * lead};
    double const across = v.x * v.x + v.y * v.y, along = v.z * v.z;
    if (!(across + along < 1e24)) return force;  // not a number, and it must not become an index

    double const charge_ratio = LocalParticle_get_charge_ratio(part), chi = LocalParticle_get_chi(part);
    XcoolFriction const f = COOLER(mode) == XCOOL_TABLE ? xcool_table_friction(el, across, along)
        : COOLER(mode) == XCOOL_PARKHOMCHUK ? xcool_parkhomchuk(el, across + along, charge_ratio, density)
        : xcool_binary_collision(el, across, along, charge_ratio, density);

    // The force goes as the charge squared, and chi is the charge ratio over the mass ratio.
    double const weight = density * COOLER(density_ratio), response = -mobility * weight * charge_ratio * chi;
    XcoolFriction const damping = {response * f.across, response * f.along * v_per_delta * COOLER(inverse_speed)};
    double const loss_across = xcool_loss_across(damping.across), loss_along = xcool_loss_along(damping.along);
    XcoolVector kick = {-loss_across * slope_x, -loss_across * slope_y, -loss_along * lead};
    if (COOLER(diffusion) && mobility > 0) {
        XcoolDiffusion const d = COOLER(mode) == XCOOL_TABLE ? xcool_table_diffusion(el, across, along)
            : xcool_direct_diffusion(el, across, along, charge_ratio, density);
        double const scale = COOLER(noise) * weight * chi * chi;
        uint64_t const stream = xcool_stream(key, part);
        XcoolVector const noise = {xcool_noise(stream, 0), xcool_noise(stream, 1), xcool_noise(stream, 2)};
        XcoolVector const change = xcool_diffuse(
            d, v, scale * xcool_kept(damping.across, loss_across), scale * xcool_kept(damping.along, loss_along), noise);
        kick.x += change.x / proper_speed;
        kick.y += change.y / proper_speed;
        kick.z += change.z * COOLER(inverse_speed);
    }
    LocalParticle_add_to_px(part, kick.x);
    LocalParticle_add_to_py(part, kick.y);
    LocalParticle_update_delta(part, delta + kick.z);

    double const strength = weight * charge_ratio * charge_ratio;
    force.x = strength * f.across * v.x;
    force.y = strength * f.across * v.y;
    force.z = strength * f.along * v.z;
    return force;
}

#include "xcool/beam_elements/headers/table_avx2.h"

XCOOL_APART void xcool_record(CoolerRecordData record, XcoolVector force, int64_t particle_id) {
    int64_t const slot = RecordIndex_get_slot(CoolerRecordData_getp__index(record));
    if (slot < 0) return;
    CoolerRecordData_set_Fx(record, slot, force.x);
    CoolerRecordData_set_Fy(record, slot, force.y);
    CoolerRecordData_set_Fl(record, slot, force.z);
    CoolerRecordData_set_particle_id(record, slot, particle_id);
}

// What is the same for all ions of one pass. `margin` is how far their p0c may be from the cooler's.
typedef struct { double mobility, margin; uint64_t key; CoolerRecordData record; } XcoolPass;

// Returns whether the ion was refused.
XCOOL_INLINE int xcool_visit(CoolerData el, LocalParticle* part, XcoolPass pass) {
    if (LocalParticle_get_at_turn(part) < 0) return 0;  // twiss tracks at negative turns
    XcoolVector force = {0, 0, 0};
    if (COOLER(mode) != XCOOL_OFF) {
        if (!(fabs(LocalParticle_get_p0c(part) - COOLER(p0c)) <= pass.margin)) {
            LocalParticle_set_state(part, XCOOL_LOST_ON_WRONG_REFERENCE);
            return 1;
        }
        force = xcool_kick(el, part, pass.mobility, pass.key);
    }
    if (pass.record) xcool_record(pass.record, force, LocalParticle_get_particle_id(part));
    return 0;
}

#ifdef XO_CONTEXT_CPU
// This thread's ions: four at a time while nothing is unusual about them, and one by one where it is.
XCOOL_APART int xcool_visit_all(CoolerData el, LocalParticle const* part0, XcoolPass pass) {
    int64_t next = XCOOL_FIRST(part0), end = XCOOL_END(part0);
    LocalParticle ion = *part0;
    int refused = 0;
    while (next < end) {
        int64_t stop = end;
#ifdef XCOOL_AVX2
        if (!pass.record && xcool_suits_avx2(el)) {
            next = xcool_kick_avx2(el, part0, next, end, pass.mobility, pass.margin, pass.key);
            stop = next + 4 < end ? next + 4 : end;
        }
#endif
        for (; next < stop; next++) {
            ion.ipart = next;
            if (LocalParticle_get_state(&ion) > 0) refused |= xcool_visit(el, &ion, pass);
        }
    }
    return refused;
}
#endif

GPUFUN void Cooler_track_local_particle(CoolerData el, LocalParticle* part0) {
    XcoolPass pass;
    pass.record = NULL;
    if (COOLER(record)) pass.record = CoolerData_getp_internal_record(el, part0);
    if (COOLER(mode) == XCOOL_OFF && !pass.record) return;

    int const same_ion = LocalParticle_get_q0(part0) == COOLER(q0)
        && fabs(LocalParticle_get_mass0(part0) - COOLER(mass0)) <= COOLER(tolerance) * COOLER(mass0);
    pass.margin = same_ion ? COOLER(tolerance) * COOLER(p0c) : -1;
    pass.mobility = LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK) ? -COOLER(mobility) : COOLER(mobility);
    pass.key = COOLER(diffusion) ? xcool_key(COOLER(seed), COOLER(calls), 1) : 0;

#ifdef XO_CONTEXT_CPU
    int const report = xcool_visit_all(el, part0, pass);
#else
    int const report = xcool_visit(el, part0, pass) && part0->ipart == 0;
#endif
    if (report) {
        printf("xcool: particles whose q0, mass0 or p0c differs from the cooler's particle_ref are lost, with state -370\n");
    }
}

#undef COOLER
#endif
#endif
