"""A twiss of the bare ring, and the frame at each element of the line that it stands for."""

import functools
import re
from typing import Any

import numpy as np
import xtrack as xt

from xcool._checks import Array
from xcool._warnings import warn
from xcool._xsuite.copies import bare_copy, build_bare_tracker
from xcool._xsuite.lines import can_be_cut, elements_of, on_host, quiet, whole_of
from xcool.beam_elements.collider import InlineCollisions
from xcool.beam_elements.frame import COORDINATES, Frame
from xcool.beam_elements.places import Places
from xcool.beam_elements.reference import Reference
from xcool.optics import rf
from xcool.optics.optics import length_shares
from xcool.optics.roles import MAP_EXTRAS, Role, has_rf

#: Thick elements are cut this many times around the ring, since the optics change inside them.
_SAMPLES = 400
#: An element that cannot be cut is long from this share of the ring on. Such ones may hide so much of it in all.
_LONG_SHARE, _HIDDEN_SHARE = 0.05, 0.25
_NUDGE, _CHROMATIC_NUDGE = 1e-6, 1e-5
#: The name of each kind's matrix, and the change of energy with zeta, in 1/m, that is only rounding.
_TAYLOR_MAPS, _NO_RF = {xt.FirstOrderTaylorMap: "m1", xt.SecondOrderTaylorMap: "R"}, 1e-12
_SEEN_BY_TWISS = (Role.MAGNET, Role.DRIVEN, Role.RF, Role.FOREIGN)
#: How xtrack words it when the trouble is with the optics, and not with the program.
_INSTABILITY = re.compile(
    r"unstable|closed ?orbit|invalid n\d|determinant|one-turn map|singular|nans|not finite|eigen", re.I
)
_SYMPLECTIC = np.kron(np.eye(2), [[0, 1], [-1, 0]])


class BareRing:
    """Its frames come from a twiss without RF, about the orbit that the RF sets. Place i is the entry of element i."""

    def __init__(self, line: xt.Line, roles: list[Role], cut: bool) -> None:
        self.elements = elements_of(line)
        self.wholes = [whole_of(element, line) for element in self.elements]
        substitutes = {i: _stand_in(e) for i, e in enumerate(self.elements) if not _seen(e, roles[i])}
        _check_finite(line, self.wholes, substitutes)
        _check_no_hidden_rf(line, self.wholes)
        with quiet():
            self.line = bare_copy(line, substitutes)
            for segment in (e for e in elements_of(self.line) if isinstance(e, xt.LineSegmentMap)):
                for name in MAP_EXTRAS:  # damping and noise would spoil the twiss, or hang it
                    setattr(segment, name, 0)
            if cut:
                self.line.cut_at_s(_cuts(line, self.line), with_progress=False)
            build_bare_tracker(self.line, InlineCollisions())
            cavities = [w for e in elements_of(self.line) if has_rf(e, w := whole_of(e, self.line))]
            #: With RF, or None for a coasting beam.
            self.bunched: Any = _twiss(self.line, method="6d") if cavities else None
            for cavity in cavities:
                rf.switch_off(cavity)
            held = {f"{name}0": getattr(self.bunched, name)[0] for name in ("delta", "zeta") if cavities}
            self.twiss = _twiss(self.line, method="4d", **held)
        self.rows = np.full(len(roles) + 1, len(self.twiss.s) - 1)
        for row, name in reversed(list(enumerate(self.line.element_names))):
            if match := re.match(r"e:(\d+)", name):
                self.rows[int(match[1])] = row
        self.rows[0] = 0
        self.frames: dict[int, Frame] = {}

    def frame(self, place: int) -> Frame:
        """The end of the ring has exactly the start's frame, but for zeta."""
        if place not in self.frames:
            self.frames[place] = self.read_frame(place)
        return self.frames[place]

    def read_frame(self, place: int) -> Frame:
        row = self.rows[place % len(self.elements)]
        orbit = np.array([self.twiss[name][row] for name in COORDINATES])
        orbit[4] = self.twiss.zeta[self.rows[place]]
        dispersion = np.array([self.twiss[name][row] for name in ("dx", "dpx", "dy", "dpy")])
        return Frame(orbit, dispersion, _symplectic(self.twiss.W_matrix[row, :4, :4]), self.potential(place))

    def advance(self, start: int, stop: int) -> Array:
        """Between two places: the two phase advances over 2π, the change of zeta with delta, and the length."""
        along = np.array([self.twiss.mux, self.twiss.muy, self.slip, self.twiss.s])
        return along[:, self.rows[stop]] - along[:, self.rows[start]]

    @functools.cached_property
    def slip(self) -> Array:
        """d zeta/d delta at each row, along the dispersive orbit."""
        coordinates = self.frame(0).place(np.outer(np.eye(6)[5], [_NUDGE, -_NUDGE]))
        probes = Reference.of(self.line.particle_ref).particles(**dict(zip(COORDINATES, coordinates, strict=True)))
        self.line.track(probes, turn_by_turn_monitor="ONE_TURN_EBE")
        zeta = self.line.record_last_track.zeta
        return (zeta[0] - zeta[1])[: len(self.twiss.s)] / (2 * _NUDGE)

    @functools.cached_property
    def chromaticity(self) -> Array:
        """Of the two modes."""
        with quiet():
            above = _twiss(self.line, method="4d", delta0=self.twiss.delta[0] + _CHROMATIC_NUDGE)
        return ((np.array([above.qx - self.twiss.qx, above.qy - self.twiss.qy]) + 0.5) % 1 - 0.5) / _CHROMATIC_NUDGE

    def places(self) -> Places:
        t = self.twiss
        return Places(length_shares(t.s), t.W_matrix[:, :4, :4], np.column_stack([t.dx, t.dpx, t.dy, t.dpy]))

    def potential(self, place: int) -> Array:
        """A place between two solenoids is inside their field, whatever edges the lattice gives them."""
        count, ends = len(self.elements), []
        for side, order in ((1, range(place - 1, place - 1 - count, -1)), (0, range(place, place + count))):
            thick = next((i % count for i in order if _length(self.elements[i % count], self.wholes[i % count])), 0)
            ends.append(_solenoid(self.wholes[thick], side))
        return np.mean(ends, axis=0) if all(end.any() for end in ends) else np.zeros((2, 3))


def _check_finite(line: xt.Line, wholes: list[Any], skipped: dict[int, Any]) -> None:
    for i, whole in enumerate(wholes):
        for name in () if i in skipped else ("k0", "k1", "k2", "ks", "knl", "ksl", "voltage"):
            value = getattr(on_host(whole), name, 0.0)
            if not isinstance(value, str) and not np.isfinite(value).all():
                raise ValueError(
                    f"{name} of {line.element_names[i]} is {value}; is a variable in its expression 0 or undefined?"
                )


def _check_no_hidden_rf(line: xt.Line, wholes: list[Any]) -> None:
    for name, whole in zip(line.element_names, wholes, strict=True):
        matrix = _TAYLOR_MAPS.get(type(whole))
        if matrix and abs(getattr(on_host(whole), matrix)[5, 4]) > _NO_RF:
            raise ValueError(
                f"the Taylor map {name} has RF inside it, which xcool cannot take apart from the magnets. Give the "
                "lattice that it was made from, of which simulate makes its own maps, or keep the Cavity outside it"
            )


def _cuts(line: xt.Line, bare: xt.Line) -> Array:
    """Even steps, but none inside an element that Xsuite cannot cut."""
    pairs = [(element, whole_of(element, bare)) for element in elements_of(bare)]
    lengths = np.array([_length(element, whole) * getattr(element, "weight", 1) for element, whole in pairs])
    solid = np.array([not can_be_cut(whole) for _, whole in pairs])
    hidden = lengths * solid * (lengths > _LONG_SHARE * lengths.sum())
    if hidden.sum() > _HIDDEN_SHARE * lengths.sum():
        warn(
            f"{hidden.sum() / lengths.sum():.0%} of the ring is inside elements such as "
            f"{line.element_names[hidden.argmax()]}, whose optics scattering sees only at their ends; give the real "
            "ones with Ring(line, Optics.read(...))"
        )
    cuts = np.linspace(0, lengths.sum(), _SAMPLES + 1)[1:-1]
    return cuts[~solid[np.searchsorted(np.maximum.accumulate(lengths.cumsum()), cuts)]]


def _seen(element: Any, role: Role) -> bool:
    return role in _SEEN_BY_TWISS or isinstance(element, xt.LineSegmentMap)


def _length(element: Any, whole: Any) -> float:
    return whole.length if getattr(element, "isthick", False) else 0.0


def _stand_in(element: Any) -> Any:
    return xt.Drift(length=element.length) if _length(element, element) else xt.Marker()


def _solenoid(whole: Any, side: int) -> Array:
    """`Frame.potential` at the entry (0) or the exit (1)."""
    if "Solenoid" not in type(whole).__name__:
        return np.zeros((2, 3))
    half = float(whole.ks_profile[side] if hasattr(whole, "ks_profile") else whole.ks) / 2
    x, y = (getattr(whole, f"{plane}0", 0.0) + getattr(whole, f"shift_{plane}") for plane in "xy")
    return half * np.array([[0, -1, y], [1, 0, -x]])


def _symplectic(modes: Array) -> Array:
    """A twiss is good to 1e-9, which a million passes would show. This makes it exact, by Gram and Schmidt."""
    first = modes[:, :2] / np.sqrt(modes[:, 0] @ _SYMPLECTIC @ modes[:, 1])
    second = modes[:, 2:] + first @ _SYMPLECTIC[:2, :2] @ first.T @ _SYMPLECTIC @ modes[:, 2:]
    return np.hstack([first, second / np.sqrt(second[:, 0] @ _SYMPLECTIC @ second[:, 1])])


def _twiss(line: xt.Line, **options: Any) -> Any:
    try:
        with np.errstate(all="ignore"):
            twiss = line.twiss(chrom=False, reverse=False, **options)
        if not np.isfinite(twiss.W_matrix).all():
            raise ValueError("the beta functions are not finite")
    except Exception as error:  # xtrack reports this as any of several classes
        cause = str(error).strip().split("\n")[0] or type(error).__name__
        if not _INSTABILITY.search(f"{type(error).__name__} {error}"):
            raise ValueError(f"xtrack cannot twiss the line: {type(error).__name__}: {cause}") from error
        hint = "; is the RF's phase right for this side of transition?" if options["method"] == "6d" else ""
        raise ValueError(
            f"the line's optics are unstable, or it has no closed orbit: twiss says {cause!r}{hint}"
        ) from error
    return twiss
