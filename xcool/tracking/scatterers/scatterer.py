"""What a run asks of each kind of intrabeam scattering."""

import abc
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from xcool.beam_elements.scattering import Scattering
from xcool.rates.beam import Beam
from xcool.rates.ring_model import RingModel
from xcool.tracking.lines.working_line import WorkingLine
from xcool.tracking.options import Options
from xcool.tracking.records import Gauge, Row, beam_of
from xcool.tracking.step import Demand, Stepper


@dataclass
class Leg:
    """The way from one record to the next, as plain data. A scatterer moves it on, a burst of passes at a time."""

    start: float
    end: float
    time: float
    #: At the start, and the share of them that recombine or decay in a second.
    num_ions: float
    capture: float
    #: The scatterer's own. It carries over to the next leg.
    memory: dict[str, Any]
    #: The passes that are left, and the length of each in s.
    passes: int = 0
    duration: float = 0.0
    #: What to add to the particles' ε_x, ε_y and σ_δ² for the beam's true state.
    gain: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])


class Scatterer(abc.ABC):
    """It owns the bursts, since scattering decides how often the beam must be looked at."""

    working: WorkingLine
    stepper: Stepper

    def __init__(self, ring: RingModel, gauge: Gauge, options: Options) -> None:
        self.ring, self.gauge, self.options = ring, gauge, options
        self.particles, self.start = gauge.particles, gauge.moments
        idle = ring.kick_parameters(beam_of(self.start), [0, 0, 0])
        self.kick = Scattering(revolution_time=ring.revolution_time, bunched=ring.optics.bets > 0, **idle)

    @abc.abstractmethod
    def elements(self) -> tuple[list[Any], list[Any]]:
        """What goes at the start of the line, and what at its end."""

    def attach(self, working: WorkingLine) -> None:
        self.working, self.stepper = working, Stepper(working, self.options)

    @abc.abstractmethod
    def first_memory(self) -> dict[str, Any]: ...

    def memory_after_jump(self, last: Row) -> dict[str, Any]:
        """For when a shot has changed the beam at once."""
        return self.first_memory()

    @abc.abstractmethod
    def begin(self, leg: Leg, last: Row) -> Beam:
        """Get ready for a leg, and return the Gaussian beam that stands for the particles."""

    @abc.abstractmethod
    def burst(self, leg: Leg) -> None:
        """Track some passes. The leg is over when none is left."""

    def inspect(self, row: Row) -> None:  # noqa: B027 (most have nothing to say)
        """Warn if this record shows that the method does not suit the beam."""

    def track(self, leg: Leg, count: int, between: Callable[[], Any] | None = None) -> None:
        self.working.track(self.particles, leg.time, count, leg.duration, between)
        self.gauge.forget()
        leg.time, leg.passes = leg.time + count * leg.duration, leg.passes - count

    def plan(self, leg: Leg, beam: Beam, demand: Demand) -> None:
        """Divide the rest of the leg into passes."""
        leg.passes = self.stepper.count_passes(leg.time, leg.end, beam, demand)
        leg.duration = (leg.end - leg.time) / leg.passes
