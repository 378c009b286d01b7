"""The optics of an Xsuite line, from one twiss."""

import math
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from xcool._warnings import warn
from xcool._xsuite.lines import copy_without, elements_of, quiet
from xcool.beam_elements.collisions import Collisions
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.frame import COORDINATES, Frame, uncoupled_modes
from xcool.beam_elements.places import Places
from xcool.beam_elements.scattering import Scattering
from xcool.optics.optics import Optics, places_of

#: Thick elements are cut this many times around the ring, since the optics change inside them.
_SAMPLES = 400
#: In the metadata of a line of maps: `cells` for `Optics.smooth`, or effective constants for `Optics`.
STAND_IN_KEY = "xcool_scattering_optics"


@dataclass(frozen=True)
class LineOptics:
    """What one twiss of the bare line tells."""

    circumference: float
    #: Betatron tunes, and the synchrotron tune or 0 for a coasting beam.
    tunes: tuple[float, float, float]
    #: The matched bunch length over the momentum spread, in m. 0 for a coasting beam.
    bets: float
    start: Frame
    at_coolers: tuple[Frame, ...]
    around: Places
    #: The RF's longest period along zeta, in m. 0 if there is none.
    bucket_length: float
    #: False for a ring of maps, which takes no notice of an ion's charge over its mass.
    magnets: bool


def analyse(line: xt.Line, around: Optics | None = None) -> LineOptics:
    elements = elements_of(line)
    coolers = {name for name, e in zip(line.element_names, elements, strict=True) if isinstance(e, Cooler)}
    maps = [e for e in elements if isinstance(e, xt.LineSegmentMap)]
    bunched = any(map(_bunches, elements))
    circumference = float(line.get_length())
    if not circumference > 0:
        raise ValueError(f"the line's length is {circumference:g} m; a ring needs its circumference")
    with quiet():
        bare = copy_without(line, (Collisions, Cooler, Scattering))
        if not maps and around is None:
            bare.cut_at_s(np.linspace(0, circumference, _SAMPLES + 1)[1:-1], with_progress=False)
        twiss = _twiss(bare, bunched)

    if np.max(twiss.betx2 / twiss.betx) > 0.05:
        warn("the ring's transverse planes are coupled, and the cooling and scattering rates leave coupling out")
    if around is None:
        around = (
            _smooth(maps, circumference, line.metadata.get(STAND_IN_KEY) or {})
            if maps
            else Optics(*(twiss[f.name] for f in fields(Optics)))
        )
    elif not math.isclose(np.ptp(around.s), circumference, rel_tol=0.01):
        raise ValueError(f"the optics span {np.ptp(around.s):g} m, but the line is {circumference:g} m long")

    def frame(row: int) -> Frame:
        def values(*names: str) -> Any:
            return np.array([twiss[name][row] for name in names])

        return Frame(
            values(*COORDINATES),
            values("dx", "dpx", "dy", "dpy"),
            uncoupled_modes(*values("betx", "alfx", "bety", "alfy")),
        )

    return LineOptics(
        circumference=circumference,
        tunes=(float(twiss.qx), float(twiss.qy), abs(float(twiss.qs)) if bunched else 0.0),
        bets=abs(float(twiss.bets0)) if bunched else 0.0,
        start=frame(0),
        at_coolers=tuple(frame(row) for row, name in enumerate(bare.element_names) if name in coolers),
        magnets=not maps,
        around=places_of(around),
        bucket_length=max((length for e in elements for length in _wavelengths(e, line)), default=0.0),
    )


def _bunches(element: Any) -> bool:
    if isinstance(element, xt.LineSegmentMap):
        host = element.copy(_context=xo.context_default)
        has_rf = np.any(host.voltage_rf * host.frequency_rf)
        return bool(element.qs or has_rf)
    return isinstance(element, xt.Cavity) and bool(element.voltage and (element.frequency or element.harmonic))


def _wavelengths(element: Any, line: xt.Line) -> list[float]:
    speed = float(line.particle_ref.beta0[0]) * 299792458.0
    if isinstance(element, xt.LineSegmentMap):
        host = element.copy(_context=xo.context_default)
        return [speed / f for v, f in zip(host.voltage_rf, host.frequency_rf, strict=False) if v * f]
    if _bunches(element):
        return [speed / (element.frequency + element.harmonic * speed / line.get_length())]
    return []


def _twiss(line: xt.Line, bunched: bool) -> Any:
    try:
        with np.errstate(all="ignore"):
            twiss = line.twiss(method="6d" if bunched else "4d", chrom=False, reverse=False)
        if not (np.isfinite(twiss.betx).all() and np.isfinite(twiss.bety).all()):
            raise ValueError("the beta functions are not finite")
    except Exception as error:  # xtrack reports this as any of several classes
        cause = str(error).strip().split("\n")[0] or type(error).__name__
        raise ValueError(f"the line's optics are unstable, or it has no closed orbit: twiss says {cause!r}") from error
    return twiss


def _smooth(maps: list[Any], circumference: float, stand_in: dict[str, float]) -> Optics:
    """A map shows the optics only at its ends, so the ring in between is taken to be smooth."""
    if "betx" in stand_in:
        return Optics([0, circumference], **stand_in)
    qx, qy = sum(m.qx for m in maps), sum(m.qy for m in maps)
    if min(qx, qy) < 1:
        warn(f"scattering uses β = R/Q with the maps' tunes {qx:g} and {qy:g}; give them their whole part too")
    compaction = sum(m.momentum_compaction_factor * m.slippage_length for m in maps) / circumference
    return Optics.smooth(circumference, qx, qy, abs(compaction) ** -0.5 if compaction else None, **stand_in)
