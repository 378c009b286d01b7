"""Tells our elements when a line's reference energy may have changed."""

import functools
from collections.abc import Callable
from typing import Any

import xtrack as xt

from xcool._xsuite.lines import elements_of


def watch_energy(kind: type, tell: Callable[[list[Any], xt.Particles], None]) -> None:
    """`tell` gets a line's elements of that kind and the particles, before each `track` and each step of a ramp."""
    track, ramp = xt.Line.track, vars(xt.EnergyProgram)["t_turn_s_line"]

    def watchers(line: xt.Line) -> list[Any]:
        kept = vars(line.tracker) if line.tracker is not None else {}  # a line with a tracker keeps its elements
        if "_xcool_watchers" not in kept:
            kept["_xcool_watchers"] = [element for element in elements_of(line) if isinstance(element, kind)]
        return kept["_xcool_watchers"]

    @functools.wraps(track)
    def told_track(line: xt.Line, particles: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(particles, xt.Particles) and line.mode != "compose" and (elements := watchers(line)):
            ramping = line.enable_time_dependent_vars and line.energy_program is not None
            tell(elements, line.particle_ref if ramping else particles)
        return track(line, particles, *arguments, **options)

    def told_ramp(program: Any, time: float) -> None:
        ramp.fset(program, time)
        tell(watchers(program.line), program.line.particle_ref)

    xt.Line.track, xt.EnergyProgram.t_turn_s_line = told_track, ramp.setter(told_ramp)
