"""A pass of many turns has the chromaticity of one turn, or none. This makes up for that where it shows."""

import math

import numpy as np

from xcool._xsuite.lines import particle_state, restore_particles
from xcool.beam_elements.frame import COORDINATES
from xcool.rates.ring_model import RingModel
from xcool.tracking.lines.mapped_line import MANY_TURNS
from xcool.tracking.options import Options
from xcool.tracking.records import Gauge, beam_of
from xcool.tracking.step import rough_turns_per_pass

#: A beam is matched if its mean actions are within this share of its emittances, plus a noise of so much over N.
_MATCHED, _NOISE = 0.02, 20


def filament(gauge: Gauge, ring: RingModel, options: Options, duration: float) -> None:
    """Turn each ion of a mismatched beam by the phases that its momentum gains it in this time."""
    beam = gauge.moments
    if (beam.actions <= np.array(beam.rms[:2]) * (1 + _MATCHED + _NOISE / beam.alive)).all():
        return
    if rough_turns_per_pass(ring, beam_of(beam), options) < MANY_TURNS:
        return
    state, frame = particle_state(gauge.particles), ring.optics.start
    live = state["state"] > 0
    normal = frame.normalise([state[name][live] for name in COORDINATES])
    tunes = np.outer(ring.optics.bare.chromaticity, normal[5] - beam.mean[5])
    turned = (normal[0:4:2] + 1j * normal[1:4:2]) * np.exp(-2j * math.pi * tunes * duration / ring.revolution_time)
    normal[0:4:2], normal[1:4:2] = turned.real, turned.imag
    for name, values in zip(COORDINATES[:4], frame.place(normal), strict=False):
        state[name][live] = values
    restore_particles(gauge.particles, state)
    gauge.forget()
