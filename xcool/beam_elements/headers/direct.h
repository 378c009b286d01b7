// The forces without a table. Their Python twins are forces/parkhomchuk.py, and forces/potential.py with
// forces/gaussian_sums.py.
#ifndef XCOOL_DIRECT_H
#define XCOOL_DIRECT_H

#include "xcool/beam_elements/headers/cooler_fields.h"
#include "xcool/beam_elements/headers/direct_avx2.h"
#include "xcool/beam_elements/headers/nodes.h"

XCOOL_APART XcoolFriction xcool_parkhomchuk(CoolerData el, double speed_squared, double charge_ratio, double density) {
    double const u_squared = speed_squared + COOLER(spread_squared), u = sqrt(u_squared);
    double screening = u * COOLER(inverse_plasma_frequency) / sqrt(density);
    if (COOLER(min_screening) > 0) {
        screening = fmax(screening, COOLER(min_screening) * cbrt(fabs(charge_ratio) / density));
    }
    double const r_max = fmin(screening, u * COOLER(interaction_time));
    double const r_min = COOLER(coupling) * fabs(charge_ratio) / u_squared;
    XcoolFriction f;
    f.across = f.along = COOLER(strength) * log1p(r_max / (r_min + COOLER(cyclotron_radius))) / (u * u_squared);
    return f;
}

// One ion's potential: which lengths it needs, and the two numbers that give their weights.
typedef struct { int first, last; double outer, inner; } XcoolPotential;

GPUFUN XcoolPotential xcool_potential(CoolerData el, double across, double along, double charge_ratio, double density) {
    double v_s_squared = COOLER(v_s_squared), inverse_frequency = COOLER(inverse_plasma_frequency);
    if (density != 1) {
        double const thinning = 1 / sqrt(fmax(density, COOLER(thinnest)));
        double const share = 1 / (1 + pow(COOLER(magnetization) * thinning, COOLER(screening_exponent)));
        v_s_squared = share * COOLER(v_s_free) + (1 - share) * COOLER(v_s_magnetized);
        inverse_frequency *= thinning;
    }
    double screening = sqrt(v_s_squared + along * COOLER(dynamic_screening)) * inverse_frequency;
    screening = COOLER(frozen_screening) > 0 ? COOLER(frozen_screening) : fmin(screening, COOLER(max_screening));
    double const closest = COOLER(coupling) * charge_ratio / (across + along + COOLER(spread_squared) + v_s_squared);
    double const softening = sqrt(COOLER(softening_coefficient) * POW2(closest) + POW2(COOLER(softening_floor)));
    double const ratio = screening / softening, step = COOLER(length_step);

    XcoolPotential potential;
    double const first = floor((log(screening / (1 + ratio)) - COOLER(reach_below)) / step) - COOLER(first_length);
    double const last = ceil((log(screening) + COOLER(reach_above)) / step) - COOLER(first_length);
    potential.first = (int)fmax(first, 0.0);
    potential.last = (int)fmin(last, COOLER(num_lengths) - 1);
    potential.outer = 1 / (2 * screening * screening);
    potential.inner = ratio * (ratio + 2) * potential.outer;
    return potential;
}

// Phi of Eq. 20.
XCOOL_INLINE double xcool_length_weight(XcoolPotential potential, double length_squared) {
    double const z = length_squared * potential.outer, x = length_squared * potential.inner;
    double const screened = z < 1e-5 ? 1 - z : exp(-z);
    if (x < 0.03) return screened * x * x * (1.0 / 6 - x * (1.0 / 12 - x * (1.0 / 40 - x / 180)));
    return screened * (2 + (x < 40 ? exp(-x) - 1 : -1) * (1 + 2 / x));
}

GPUFUN XcoolFriction xcool_sum_portable(GPUGLMEM const float* block, int64_t count, double across, double along) {
    XcoolFriction sum = {0, 0};
    for (; count > 0 && XCOOL_IN_REACH(block); count--, block += XCOOL_BLOCK) {
        for (int lane = 0; lane < 8; lane++) {
            double const p = block[lane], q = block[8 + lane], r = block[16 + lane];
            double const x_along = p * along, x_across = q * across;
            if (x_along + x_across < XCOOL_CUTOFF) {
                double const term = block[24 + lane] * exp(-x_along - x_across);
                double const common = 1 - 2 * x_along + r * (1 - x_across);
                sum.across += term * q * (common + r);
                sum.along += term * p * (common + 2);
            }
        }
    }
    return sum;
}

XCOOL_APART XcoolFriction xcool_binary_collision(
        CoolerData el, double across, double along, double charge_ratio, double density) {
    XcoolPotential const potential = xcool_potential(el, across, along, charge_ratio, density);
    across /= POW2(COOLER(velocity_unit));
    along /= POW2(COOLER(velocity_unit));
    XcoolFriction f = {0, 0};
    for (int index = potential.first; index <= potential.last; index++) {
        int64_t const start = CoolerData_get__first_block(el, index);
        int64_t const count = CoolerData_get__first_block(el, index + 1) - start;
        GPUGLMEM const float* blocks = CoolerData_getp1__data(el, XCOOL_BLOCK * start);
        XcoolFriction const sum =
#ifdef XCOOL_AVX2
            COOLER(vectorize) && xcool_has_avx2() ? xcool_sum_avx2(blocks, count, (float)across, (float)along) :
#endif
            xcool_sum_portable(blocks, count, across, along);
        double const weight = -2 * COOLER(strength) * xcool_length_weight(potential, CoolerData_get__length_squared(el, index));
        f.across += weight * sum.across;
        f.along += weight * sum.along;
    }
    return f;
}

XCOOL_APART XcoolDiffusion xcool_direct_diffusion(
        CoolerData el, double across, double along, double charge_ratio, double density) {
    XcoolPotential const potential = xcool_potential(el, across, along, charge_ratio, density);
    double const unit_squared = POW2(COOLER(velocity_unit));
    across /= unit_squared;
    along /= unit_squared;
    XcoolDiffusion d = {0, 0, 0, 0, 0, 0};
    for (int index = potential.first; index <= potential.last; index++) {
        double const weight = COOLER(strength) * COOLER(diffusion_unit)
            * xcool_length_weight(potential, CoolerData_get__length_squared(el, index));
        for (int64_t i = CoolerData_get__first_block(el, index); i < CoolerData_get__first_block(el, index + 1); i++) {
            GPUGLMEM const float* block = CoolerData_getp1__data(el, XCOOL_BLOCK * i);
            if (!XCOOL_IN_REACH(block)) break;
            for (int lane = 0; lane < 8; lane++) {
                double const p = block[lane], q = block[8 + lane], x_along = p * along, x_across = q * across;
                double const u = weight * block[24 + lane] * exp(-x_along - x_across), w = u * q / p;
                d.radial += w * (1 - 2 * x_across);
                d.tangential += w;
                d.along += u * (1 - 2 * x_along);
                d.mixed -= 2 * u * q;
                d.drift_across -= 2 * x_across * (w * (4 - 2 * x_across) + u * (1 - 2 * x_along));
                d.drift_along -= 2 * u * (p * (3 - 2 * x_along) + q * (2 - 2 * x_across));
            }
        }
    }
    d.mixed /= unit_squared;
    d.drift_along /= unit_squared;
    return d;
}

#endif
