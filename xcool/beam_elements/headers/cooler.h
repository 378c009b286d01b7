// One pass through the cooler: which ions are kicked, by which path, and what is recorded.
#ifndef XCOOL_COOLER_H
#define XCOOL_COOLER_H

#include "xtrack/headers/track.h"

#ifdef XTRACK_TPSA_TRACK
// A Taylor map is of the bare ring, as twiss is.
GPUFUN void Cooler_track_local_particle(CoolerData el, LocalParticle* part0) {}
#else

#include "xcool/_xsuite/particles.h"
#include "xcool/beam_elements/headers/cooler_fields.h"
#include "xcool/beam_elements/headers/kick.h"
#include "xcool/beam_elements/headers/kick_avx2.h"
#include "xcool/beam_elements/headers/random.h"

#define XCOOL_LOST_ON_WRONG_REFERENCE -370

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

#endif
#endif
