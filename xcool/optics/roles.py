"""What each element of a line is to us."""

import enum
from typing import Any

import xtrack as xt

from xcool._xsuite.lines import elements_of, on_host, time_dependent, whole_of
from xcool.beam_elements.barriers import Barriers
from xcool.beam_elements.collisions import Collisions
from xcool.beam_elements.cooler import Cooler
from xcool.beam_elements.element import SettingsElement
from xcool.beam_elements.targets import Matter


class Role(enum.Enum):
    #: Static and part of the optics: drifts, magnets, plain maps, cavities without a voltage.
    MAGNET = enum.auto()
    #: The same, but tied to the time by a knob.
    DRIVEN = enum.auto()
    RF = enum.auto()
    APERTURE = enum.auto()
    COOLER = enum.auto()
    #: Our other kicks, which have a `turns_per_pass` too.
    KICK = enum.auto()
    #: Targets and residual gas.
    MATTER = enum.auto()
    BARRIER = enum.auto()
    #: A run does the collisions itself, and has no use for Xsuite's clock for coasting beams.
    DROPPED = enum.auto()
    MONITOR = enum.auto()
    COLLECTIVE = enum.auto()
    #: Heats, damps, shakes or accelerates once a turn, in a way that we cannot scale to many.
    UNSCALED = enum.auto()
    #: Any other element. Twiss sees it, and it stays where it is.
    FOREIGN = enum.auto()


_OURS = {Cooler: Role.COOLER, Matter: Role.MATTER, Barriers: Role.BARRIER}
_UNSCALED = ("ElectronCooler", "Exciter", "ACDipole", "IBSKineticKick", "IBSAnalyticalKick")
_CHANGE_THE_REFERENCE = ("ReferenceEnergyIncrease", "ReferenceEnergyChange")
MAP_EXTRAS = (
    *("energy_increment", "energy_ref_increment"),
    *(f"{kind}correlated_{effect}" for kind in ("", "un") for effect in ("rad_damping", "gauss_noise")),
)


def roles_of(line: xt.Line) -> list[Role]:
    driven = time_dependent(line)
    return [_role(element, whole_of(element, line), i in driven) for i, element in enumerate(elements_of(line))]


def _role(element: Any, whole: Any, driven: bool) -> Role:
    kind = type(whole).__name__
    if isinstance(element, Collisions) or kind == "SyncTime":
        return Role.DROPPED
    if isinstance(element, SettingsElement):
        return next((role for kind, role in _OURS.items() if isinstance(element, kind)), Role.KICK)
    if kind in _UNSCALED or isinstance(whole, xt.LineSegmentMap) and any(getattr(whole, name) for name in MAP_EXTRAS):
        return Role.UNSCALED
    if getattr(element, "iscollective", True):
        return Role.COLLECTIVE
    if kind.endswith("Monitor"):
        return Role.MONITOR
    if type(whole).__module__.startswith("xcoll."):  # a twiss fails on a collimator that is switched on
        return Role.UNSCALED
    if kind.startswith(("Limit", "LongitudinalLimit")):
        return Role.APERTURE
    if has_rf(element, whole, driven):
        return Role.RF
    if not type(whole).__module__.startswith("xtrack.") or kind in (
        "CrabCavity",
        "RFMultipole",
        *_CHANGE_THE_REFERENCE,
    ):
        return Role.FOREIGN
    return Role.DRIVEN if driven else Role.MAGNET


def has_rf(element: Any, whole: Any, driven: bool = False) -> bool:
    """Whether it has a voltage, or a knob may give it one."""
    if isinstance(whole, xt.LineSegmentMap):
        host = on_host(whole)
        return bool(host.qs or any(host.voltage_rf * host.frequency_rf))
    if not isinstance(whole, xt.Cavity | xt.RFMultipole) or type(element).__name__.startswith("Drift"):
        return False
    return driven or bool(whole.voltage and (whole.frequency or getattr(whole, "harmonic", 0)))
