"""Choosing how a run scatters and how it tracks."""

import numpy as np
import xtrack as xt

from xcool._warnings import warn
from xcool._xsuite.lines import frozen_coordinates, live_values
from xcool.beam_elements.collider import FEWEST_PARTICLES
from xcool.beam_elements.moments import Moments
from xcool.optics.linearity import smear
from xcool.optics.roles import Role
from xcool.rates.ring_model import RingModel
from xcool.tracking.lines.mapped_line import MANY_TURNS
from xcool.tracking.options import Method, Options
from xcool.tracking.records import beam_of
from xcool.tracking.step import rough_turns_per_pass

#: A beam is linear if no probe's amplitude varies by more than this. The cooling rates then err by about its square.
_MAX_SMEAR = 0.15


def choose(ring: RingModel, particles: xt.Particles, start: Moments, options: Options) -> Method:
    if options.num_ions and np.ptp(live_values(particles, "weight")):
        warn("the particles' weights differ, but scattering and the beam's sizes count each particle alike")
    return Method(_scattering(ring, start, options), *_tracking(ring, particles, start, options))


def _scattering(ring: RingModel, start: Moments, options: Options) -> str:
    if options.scattering != "collisions" or not options.num_ions:
        return options.scattering
    if start.alive < FEWEST_PARTICLES:
        cause = f"{start.alive} particles are too few for pair collisions, which need {FEWEST_PARTICLES}"
    elif frozen := frozen_coordinates(ring.line):
        cause = f"the line freezes {', '.join(frozen)}, which pair collisions cannot"
    else:
        return "collisions"
    warn(f"{cause}, so scattering is by the Gaussian kick; a core inside hot tails then comes out too cold")
    return "gaussian"


def _tracking(ring: RingModel, particles: xt.Particles, start: Moments, options: Options) -> tuple[str, str]:
    """The kind, and the reason if it was ours to choose."""
    if options.tracking == "elements":
        return "elements", ""
    obstacle = _obstacle(ring, particles)
    if options.tracking == "maps":
        if obstacle:
            raise ValueError(f"maps cannot track this beam, as {obstacle}; use tracking='elements'")
        return "maps", ""
    if obstacle:
        return "elements", obstacle
    if rough_turns_per_pass(ring, beam_of(start), options) < MANY_TURNS:
        return "elements", f"a pass stands for fewer than {MANY_TURNS} turns"
    linear = all(
        isinstance(e, xt.LineSegmentMap | xt.Marker)
        for e in (ring.optics.bare.elements[i] for i in ring.optics.places_of(Role.MAGNET, Role.RF))
    )
    change = 0.0 if linear else smear(ring.optics, start)
    if change > _MAX_SMEAR:
        what = f"amplitudes vary by {change:.0%}" if np.isfinite(change) else "large amplitudes are unstable"
        return "elements", f"the beam is not linear: in real turns {what}"
    return "maps", "" if linear else f"in real turns amplitudes vary by {change:.1%}"


def _obstacle(ring: RingModel, particles: xt.Particles) -> str | None:
    if frozen := frozen_coordinates(ring.line):
        return f"the line freezes {', '.join(frozen)}"
    if ring.optics.magnets and np.abs(live_values(particles, "chi") - 1).max() > 1e-12:
        return "ions with another charge over mass (chi) have other optics"
    for i in ring.optics.places_of(Role.RF):
        if getattr(ring.optics.bare.wholes[i], "absolute_time", False):
            return f"the cavity {ring.line.element_names[i]} goes by absolute_time"
    return None
