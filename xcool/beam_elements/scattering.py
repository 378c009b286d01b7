"""A kick that makes a beam grow, or shrink, at given rates: intrabeam scattering in tracking."""

import math
from dataclasses import dataclass
from typing import Any

import xobjects as xo
import xtrack as xt

from xcool._checks import check_field, flag, whole
from xcool._xsuite.contexts import write_scalars
from xcool.beam_elements.element import SettingsElement, expose_settings

_ORBIT = ("dx", "dpx", "dy", "dpy", "x", "px", "y", "py", "delta")
_KICKS = ("noise_x", "noise_y", "noise_delta", "shrink_x", "shrink_y", "shrink_delta")


@dataclass(frozen=True, kw_only=True)
class ScatteringSettings:
    """`Scattering` documents each parameter."""

    rate_x: float = 0.0
    rate_y: float = 0.0
    rate_delta: float = 0.0
    gemitt_x: float
    gemitt_y: float
    sigma_delta: float
    revolution_time: float
    betx: float
    bety: float
    dx: float = 0.0
    dpx: float = 0.0
    dy: float = 0.0
    dpy: float = 0.0
    x: float = 0.0
    px: float = 0.0
    y: float = 0.0
    py: float = 0.0
    delta: float = 0.0
    bunched: bool = False
    turns_per_pass: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        for name in ("rate_x", "rate_y", "rate_delta", *_ORBIT):
            check_field(self, name)
        for name in ("gemitt_x", "gemitt_y", "sigma_delta", "revolution_time", "betx", "bety", "turns_per_pass"):
            check_field(self, name, above=0)
        check_field(self, "bunched", flag)
        check_field(self, "seed", whole)


@expose_settings
class Scattering(SettingsElement, xt.BeamElement):
    """A thin kick with which a beam of the given size changes at the given rates.

    Growth comes from random kicks and shrinking from a contraction, and no plane disturbs another.
    `Ring.scattering_element` fills in intrabeam scattering's rates and the optics; `simulate` keeps them
    up to date as the beam changes.

    Parameters
    ----------
    rate_x, rate_y, rate_delta
        d ln(ε_x, ε_y, σ_δ²)/dt in 1/s, of either sign.
    gemitt_x, gemitt_y, sigma_delta
        The beam that has these rates.
    revolution_time, turns_per_pass
        One pass stands for their product, in s.
    betx, bety, dx, dpx, dy, dpy
        The optics at the element.
    x, px, y, py, delta
        The beam's centre there.
    bunched
        Doubles the longitudinal kick, half of which goes into the bunch length.
    seed
        The kicks depend only on this and on the ion's id, turn and element.
    """

    _xofields = {"_seed": xo.Int64, "_calls": xo.Int64, **{f"_{name}": xo.Float64 for name in _ORBIT + _KICKS}}
    _extra_c_sources = ['#include "xcool/beam_elements/headers/scattering.h"']
    _settings_class = ScatteringSettings
    _format_version = 1

    allow_kernel_compilation = True
    allow_rot_and_shift = False
    has_backtrack = True

    def __init__(self, **parameters: Any) -> None:
        self._start(parameters)

    def _fill(self, settings: ScatteringSettings) -> None:
        values = {name: getattr(settings, name) for name in (*_ORBIT, "seed")}
        duration = settings.revolution_time * settings.turns_per_pass
        for plane, rate, variance in (
            ("x", settings.rate_x, 2 * settings.gemitt_x / settings.betx),
            ("y", settings.rate_y, 2 * settings.gemitt_y / settings.bety),
            ("delta", settings.rate_delta * (1 + settings.bunched), settings.sigma_delta**2),
        ):
            values[f"noise_{plane}"] = math.sqrt(max(rate, 0) * duration * variance)
            values[f"shrink_{plane}"] = math.expm1(min(rate, 0) * duration / 2)
        write_scalars(self, values)
