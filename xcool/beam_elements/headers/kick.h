// One ion's kick: into the electrons' frame, the force there, and back.
// Settings.encounter in beam_elements/cooling/settings.py is the Python twin of the first step.
#ifndef XCOOL_KICK_H
#define XCOOL_KICK_H

#include "xtrack/headers/track.h"
#include "xcool/beam_elements/headers/cooler_fields.h"
#include "xcool/beam_elements/headers/direct.h"
#include "xcool/beam_elements/headers/electrons.h"
#include "xcool/beam_elements/headers/random.h"
#include "xcool/beam_elements/headers/response.h"
#include "xcool/beam_elements/headers/table.h"

// Kicks one ion and returns the force on it. `mobility` is negative when tracking backwards.
XCOOL_INLINE XcoolVector xcool_kick(CoolerData el, LocalParticle* part, double mobility, uint64_t key) {
    XcoolVector force = {0, 0, 0};
    double const x = LocalParticle_get_x(part) - COOLER(offset_x), y = LocalParticle_get_y(part) - COOLER(offset_y);
    double const radius_squared = x * x + COOLER(y_weight) * y * y;
    if (!(radius_squared < COOLER(outer_squared) && radius_squared >= COOLER(inner_squared))) return force;

    double const proper_speed = COOLER(proper_speed), beta_gamma = COOLER(beta_gamma);
    // Inside a solenoid px and py are canonical, and the velocity goes with what is left without ax and ay.
    double density = 1, slope_x = LocalParticle_get_px(part) - LocalParticle_get_ax(part) - COOLER(offset_px);
    double slope_y = LocalParticle_get_py(part) - LocalParticle_get_ay(part) - COOLER(offset_py);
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

#endif
