"""A ring's optics, as far as cooling and scattering need them."""

import functools
import math
from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from xcool._checks import Array, array, number
from xcool._warnings import warn
from xcool._xsuite.lines import copy_without, elements_of, quiet
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.moments import Frame
from xcool.beam_elements.scattering import Scattering
from xcool.dynamics.fodo import fodo_cell

#: Thick elements are cut this many times around the ring, since the optics change inside them.
_SAMPLES = 400
#: In the metadata of a line of maps: `cells` for `Optics.smooth`, or effective constants for `Optics`.
STAND_IN_KEY = "xcool_scattering_optics"


@dataclass(frozen=True, eq=False)
class Optics:
    """Lattice functions around a whole ring, in Xsuite's names, over which scattering is averaged."""

    s: Any
    betx: Any
    bety: Any
    alfx: Any = 0.0
    alfy: Any = 0.0
    dx: Any = 0.0
    dpx: Any = 0.0
    dy: Any = 0.0
    dpy: Any = 0.0

    def __post_init__(self) -> None:
        s = array("s", self.s)
        if s.ndim != 1 or s.size < 2 or (np.diff(s) < 0).any() or s[-1] == s[0]:
            raise ValueError("s must ascend from the start of the ring to its end")
        for field in fields(self):
            values = array(field.name, getattr(self, field.name), at_least=1e-6 if "bet" in field.name else None)
            if values.shape not in ((), s.shape):
                raise ValueError(f"{field.name} has {values.size} values for {s.size} positions")
            object.__setattr__(self, field.name, np.broadcast_to(values, s.shape))

    @classmethod
    def smooth(
        cls, circumference: float, qx: float, qy: float, gamma_tr: float | None = None, cells: float | None = None
    ) -> "Optics":
        """A stand-in for a ring that is known by a few numbers: β = R/Q and D = R/γ_tr², with the whole tunes.

        Below transition, scattering in such a ring only evens out the temperatures and heats nothing. It is
        the change of the optics along a real ring that heats. `cells` brings that in: the optics are then
        those of so many FODO cells with the same tunes and mean dispersion. γ_tr defaults to `qx`.
        """
        radius = number("circumference", circumference, above=0) / (2 * math.pi)
        qx, qy = number("qx", qx, above=0), number("qy", qy, above=0)
        gamma_tr = qx if gamma_tr is None else number("gamma_tr", gamma_tr, above=0, infinite=True)
        if cells is None:
            return cls([0, circumference], radius / qx, radius / qy, dx=radius / gamma_tr**2)
        cells = number("cells", cells, above=2 * max(qx, qy), at_most=1e4)
        cell = cls(**fodo_cell(circumference / cells, 2 * math.pi * qx / cells, 2 * math.pi * qy / cells))
        scale = radius / gamma_tr**2 / (cell.weights @ cell.dx)
        return replace(cell, s=cell.s * circumference / cell.s[-1], dx=cell.dx * scale, dpx=cell.dpx * scale)

    @functools.cached_property
    def weights(self) -> Array:
        """Each position's share of the circumference."""
        steps = np.diff(self.s)
        return (np.append(steps, 0) + np.insert(steps, 0, 0)) / (2 * steps.sum())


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
    around: Optics


def analyse(line: xt.Line, around: Optics | None = None) -> LineOptics:
    elements = elements_of(line)
    coolers = {name for name, e in zip(line.element_names, elements, strict=True) if isinstance(e, Cooler)}
    maps = [e for e in elements if isinstance(e, xt.LineSegmentMap)]
    bunched = any(map(_bunches, elements))
    circumference = float(line.get_length())
    if not circumference > 0:
        raise ValueError(f"the line's length is {circumference:g} m; a ring needs its circumference")
    with quiet():
        bare = copy_without(line, (Cooler, Scattering))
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
        return Frame(*(float(twiss[name][row]) for name in Frame._fields))

    return LineOptics(
        circumference=circumference,
        tunes=(float(twiss.qx), float(twiss.qy), abs(float(twiss.qs)) if bunched else 0.0),
        bets=abs(float(twiss.bets0)) if bunched else 0.0,
        start=frame(0),
        at_coolers=tuple(frame(row) for row, name in enumerate(bare.element_names) if name in coolers),
        around=around,
    )


def _bunches(element: Any) -> bool:
    if isinstance(element, xt.LineSegmentMap):
        host = element.copy(_context=xo.context_default)
        has_rf = np.any(host.voltage_rf * host.frequency_rf)
        return bool(element.qs or has_rf)
    return isinstance(element, xt.Cavity) and bool(element.voltage and (element.frequency or element.harmonic))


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
