// The electron beam's shape. Its Python twin is in beam_elements/cooling/profiles.py.
#ifndef XCOOL_ELECTRONS_H
#define XCOOL_ELECTRONS_H

#include "xcool/beam_elements/headers/cooler_fields.h"

// The electrons at one place: density over the peak, rotation in rad/s, and what space charge adds to gamma.
typedef struct { double density, spin, rise; } XcoolElectrons;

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

#endif
