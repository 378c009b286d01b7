"""The optics of an Xsuite line, as far as cooling and scattering need them."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xtrack as xt

from xcool._warnings import warn
from xcool._xsuite.lines import contents, elements_of, whole_of
from xcool.beam_elements.element import SettingsElement
from xcool.beam_elements.frame import Frame
from xcool.beam_elements.places import Places
from xcool.beam_elements.reference import Reference
from xcool.optics import rf
from xcool.optics.apertures import walls_of
from xcool.optics.optics import Optics, places_of
from xcool.optics.roles import Role, has_rf, roles_of
from xcool.optics.twiss import BareRing

#: In the metadata of a line of maps: `cells` for `Optics.smooth`, or effective constants for `Optics`.
STAND_IN_KEY = "xcool_scattering_optics"


@dataclass(frozen=True)
class LineOptics:
    circumference: float
    #: The two modes' tunes, and the synchrotron tune or 0 for a coasting beam. Maps show no whole part.
    tunes: tuple[float, float, float]
    #: The matched bunch length over the momentum spread, in m. 0 for a coasting beam.
    bets: float
    start: Frame
    at_coolers: tuple[Frame, ...]
    around: Places
    #: The RF's longest period along zeta, in m. 0 if there is none.
    bucket_length: float
    #: False for a ring of `LineSegmentMap`s, which takes no notice of an ion's charge over its mass.
    magnets: bool
    roles: list[Role]
    bare: BareRing

    def places_of(self, *roles: Role) -> list[int]:
        return [i for i, role in enumerate(self.roles) if role in roles]

    @property
    def whole_tunes(self) -> tuple[float, float]:
        maps = [e for e in self.bare.elements if isinstance(e, xt.LineSegmentMap)]
        wholes = (sum(m.qx for m in maps), sum(m.qy for m in maps))
        qx, qy = (tune + max(round(whole - tune), 0) for tune, whole in zip(self.tunes, wholes, strict=False))
        return qx, qy


def fingerprint(line: xt.Line) -> list[Any]:
    """All that `analyse` depends on. Our own elements count only by their place, and monitors not by their data."""
    parts: list[Any] = [tuple(line.element_names), Reference.of(line.particle_ref), line.enable_time_dependent_vars]
    parts += [
        repr(setting) for setting in (line.metadata.get(STAND_IN_KEY), line.twiss_default, sorted(line.config.items()))
    ]
    parts.append(roles_of(line) if line.enable_time_dependent_vars else None)
    for element in elements_of(line):
        parts.append(id(element))
        if isinstance(element, SettingsElement) or type(element).__name__.endswith("Monitor"):
            continue
        if getattr(element, "iscollective", True):
            parts.append(getattr(element, "length", None))
        else:
            parts.append(contents(whole_of(element, line)))
    return parts


def summary(optics: LineOptics) -> list[float]:
    """Numbers that any change to the optics or the apertures moves, and that rounding on another machine does not."""
    around, bare = optics.around, optics.bare
    parts = [np.tensordot(around.weights, values**2, 1).ravel() for values in (around.modes, around.dispersion)]
    for frame in (optics.start, *optics.at_coolers):
        parts += [1e3 * frame.orbit, frame.dispersion, frame.modes.ravel(), frame.potential.ravel()]
    walls = (walls_of(bare.elements[i]) for i in optics.places_of(Role.APERTURE))
    parts.append(np.array([optics.bets, *(np.abs(w).sum() for w in walls if w is not None)]))
    return (np.arcsinh(np.concatenate(parts)) + 50).tolist()  # so that a relative tolerance suits those near 0 too


def analyse(line: xt.Line, around: Optics | None = None) -> LineOptics:
    circumference, roles = float(line.get_length()), roles_of(line)
    if not circumference > 0:
        raise ValueError(f"the line's length is {circumference:g} m; a ring needs its circumference")
    if around is not None and not math.isclose(np.ptp(around.s), circumference, rel_tol=0.01):
        raise ValueError(f"the optics span {np.ptp(around.s):g} m, but the line is {circumference:g} m long")
    maps = [e for e in elements_of(line) if isinstance(e, xt.LineSegmentMap)]
    if maps and around is None:
        around = _smooth(maps, circumference, line.metadata.get(STAND_IN_KEY) or {})
    bare, ion = BareRing(line, roles, cut=around is None), Reference.of(line.particle_ref)
    pairs = zip(bare.elements, bare.wholes, strict=True)
    periods = [rf.force_of(*pair, ion, circumference, 0.0).period for pair in pairs if has_rf(*pair)]
    twiss = bare.twiss if bare.bunched is None else bare.bunched
    qs, bets = (0.0, 0.0) if bare.bunched is None else (abs(float(twiss.qs)), abs(float(twiss.bets0)))
    return LineOptics(
        circumference=circumference,
        tunes=(float(twiss.qx), float(twiss.qy), qs),
        bets=bets,
        start=bare.frame(0),
        at_coolers=tuple(bare.frame(i) for i, role in enumerate(roles) if role is Role.COOLER),
        around=bare.places() if around is None else places_of(around),
        bucket_length=max(periods, default=0.0),
        magnets=not maps,
        roles=roles,
        bare=bare,
    )


def _smooth(maps: list[Any], circumference: float, stand_in: dict[str, float]) -> Optics:
    """A map shows the optics only at its ends, so the ring in between is taken to be smooth."""
    if "betx" in stand_in:
        return Optics([0, circumference], **stand_in)
    qx, qy = sum(m.qx for m in maps), sum(m.qy for m in maps)
    if min(qx, qy) < 1:
        warn(f"scattering uses β = R/Q with the maps' tunes {qx:g} and {qy:g}; give them their whole part too")
    compaction = sum(m.momentum_compaction_factor * m.slippage_length for m in maps) / circumference
    return Optics.smooth(circumference, qx, qy, abs(compaction) ** -0.5 if compaction else None, **stand_in)
