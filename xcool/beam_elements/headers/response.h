// How an ion's velocity answers the friction and the diffusion of one pass.
#ifndef XCOOL_RESPONSE_H
#define XCOOL_RESPONSE_H

#include "xcool/beam_elements/headers/cooler_fields.h"

// The share of its velocity that an ion loses to a friction of k e-folds. Along the beam that is 1 - exp(-k),
// here to third order. Across it, the betatron oscillation shares the loss with the position, and the
// amplitude decays rightly if there is no second-order term. Both stay below 1, so friction never
// overshoots, and antifriction (k < 0) at most doubles a velocity.
XCOOL_INLINE double xcool_loss_along(double k) {
    double const size = fabs(k), series = 1 + size * (0.5 + size * (1.0 / 6));
    return k * series / (1 + size * series);
}

XCOOL_INLINE double xcool_loss_across(double k) { return k / sqrt(1 + k * k); }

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

#endif
