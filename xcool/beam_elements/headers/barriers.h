// One turn's kick from rectangular pulses.
#ifndef XCOOL_BARRIERS_H
#define XCOOL_BARRIERS_H

#include "xtrack/headers/track.h"

GPUFUN void Barriers_track_local_particle(BarriersData el, LocalParticle* part0) {
#ifndef XTRACK_TPSA_TRACK  // a Taylor map is of the bare ring, as twiss is
    int64_t const count = BarriersData_get__count(el);
    double const first = BarriersData_get__edges(el, 0), period = BarriersData_get__edges(el, count) - first;
    double const charge = fabs(LocalParticle_get_q0(part0)) * (LocalParticle_check_track_flag(part0, XS_FLAG_BACKTRACK) ? -1 : 1);
    START_PER_PARTICLE_BLOCK(part0, part);
        double const zeta = LocalParticle_get_zeta(part), z = zeta - period * floor((zeta - first) / period);
        int64_t k = 0;
        while (k + 1 < count && z >= BarriersData_get__edges(el, k + 1)) k++;
        double const energy = charge * LocalParticle_get_chi(part) * BarriersData_get__voltages(el, k);
        if (energy != 0 && LocalParticle_get_at_turn(part) >= 0) {  // twiss tracks at negative turns
            double const gain = energy / (LocalParticle_get_beta0(part) * LocalParticle_get_p0c(part));
            LocalParticle_update_pzeta(part, LocalParticle_get_pzeta(part) + gain);
        }
    END_PER_PARTICLE_BLOCK;
#endif
}

#endif
