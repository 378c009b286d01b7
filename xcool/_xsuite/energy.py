"""Tells our elements which particles come, and when a line's reference energy may have changed."""

import functools
from collections.abc import Callable
from typing import Any

import xtrack as xt

from xcool._xsuite.lines import elements_of


def _watchers(line: xt.Line, kind: type) -> list[Any]:
    kept = vars(line.tracker) if line.tracker is not None else {}  # a line with a tracker keeps its elements
    if "_xcool_watchers" not in kept:
        kept["_xcool_watchers"] = [element for element in elements_of(line) if isinstance(element, kind)]
    return kept["_xcool_watchers"]


def watch_tracking(kind: type, tell: Callable[..., None]) -> None:
    """Before each `track`, `tell` gets the elements of that kind, the particles, and a ramp's reference or None."""
    track = xt.Line.track

    @functools.wraps(track)
    def told(line: xt.Line, *arguments: Any, **options: Any) -> Any:
        particles = arguments[0] if arguments else options.get("particles")
        if isinstance(particles, xt.Particles) and line.mode != "compose" and (elements := _watchers(line, kind)):
            ramping = line.enable_time_dependent_vars and line.energy_program is not None
            tell(elements, particles, line.particle_ref if ramping else None)
        return track(line, *arguments, **options)

    xt.Line.track = told


def watch_ramps(kind: type, tell: Callable[..., None]) -> None:
    """At each step of an energy program, `tell` gets those elements and the new reference."""
    ramp = vars(xt.EnergyProgram)["t_turn_s_line"]

    def told(program: Any, time: float) -> None:
        ramp.fset(program, time)
        tell(_watchers(program.line, kind), program.line.particle_ref)

    xt.EnergyProgram.t_turn_s_line = ramp.setter(told)
