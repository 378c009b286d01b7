"""What a run asks of each kind of intrabeam scattering."""

import abc
from dataclasses import dataclass, field
from typing import Any

import xtrack as xt

from xcool.beam_elements.moments import Moments
from xcool.rates.beam import Beam
from xcool.tracking.options import Options
from xcool.tracking.step import Stepper
from xcool.tracking.working_line import WorkingLine


@dataclass
class Leg:
    """The way from one record to the next. A scatterer moves it on, a burst of passes at a time."""

    time: float
    end: float
    num_ions: float
    #: The scatterer's own, as plain data. It carries over to the next leg, and into checkpoints.
    memory: dict[str, Any]
    #: The passes that are left, and the length of each in s.
    passes: int = 0
    duration: float = 0.0
    #: What to add to the particles' ε_x, ε_y and σ_δ² for the beam's true state.
    gain: list[float] = field(default_factory=lambda: [0.0, 0.0, 0.0])


class Scatterer(abc.ABC):
    """It owns the bursts, since scattering decides how often the beam must be looked at."""

    def __init__(self, working: WorkingLine, particles: xt.Particles, options: Options, start: Moments) -> None:
        self.working, self.particles, self.options, self.start = working, particles, options, start
        self.ring, self.stepper = working.ring, Stepper(working, options.turns_per_pass)

    @abc.abstractmethod
    def first_memory(self) -> dict[str, Any]: ...

    @abc.abstractmethod
    def begin(self, leg: Leg, mean_delta: float) -> Beam:
        """Plan the leg's passes, and return the Gaussian beam that stands for the particles."""

    @abc.abstractmethod
    def burst(self, leg: Leg) -> None:
        """Track some of them."""
