"""Scattering by a kick that gives the tracked beam the rates of a Gaussian beam with its rms sizes."""

import math
from typing import Any

import numpy as np

from xcool._checks import Array
from xcool.rates.beam import Beam, heating_rates
from xcool.tracking.records import beam_of, measure
from xcool.tracking.scatterer import Leg, Scatterer
from xcool.tracking.step import Demand

#: The e-folds of scattering's response in one pass. The kick overshoots beyond about twice this.
_MAX_RESPONSE = 0.5
#: The kick errs by some 7 % of its growth in a pass, and more particles deserve a smaller error: the growth is
#: held to this over √N, but never below the floor, where the error is under half a per cent.
_GROWTH_FOR_ONE_PARTICLE, _GROWTH_FLOOR = 10, 0.05
#: A burst keeps one kick. These are its most passes, e-folds of response, and e-folds of shrinking, which
#: unlike growth would run away.
_MAX_BURST, _MAX_BURST_RESPONSE, _MAX_BURST_SHRINKING = 40, 8.0, 0.1
#: Bursts grow while the beam stays within this share of the one that drives the kick, or this over √N.
_STEADY, _STEADY_FOR_ONE_PARTICLE = 0.03, 8
#: The relative change of each variance from which the response is taken.
_NUDGE = 0.01


class GaussianKick(Scatterer):
    """Its memory holds the beam that drives the kick, which is the tracked one smoothed over long bursts."""

    def first_memory(self) -> dict[str, Any]:
        return {"_driving": beam_of(self.start).variances.tolist(), "_burst": 1}

    def begin(self, leg: Leg, mean_delta: float) -> Beam:
        self.driving = Beam.of(leg.memory["_driving"], mean_delta)
        self.response = self.response_of(self.driving, leg.num_ions)
        allowed = max(_GROWTH_FOR_ONE_PARTICLE / math.sqrt(self.start.alive), _GROWTH_FLOOR)
        growth = np.abs(self.rates(self.driving, leg.num_ions)).max()
        demand = Demand(self.response, self.response / _MAX_RESPONSE, growth / allowed)
        leg.passes = self.stepper.count_passes(leg.time, leg.end, self.driving, demand)
        leg.duration = (leg.end - leg.time) / leg.passes
        self.working.set_duration(leg.duration)
        return self.driving

    def burst(self, leg: Leg) -> None:
        scattering = self.rates(self.driving, leg.num_ions)
        rates = scattering + heating_rates(self.options.heating, self.driving)
        longest = min(_MAX_BURST_RESPONSE / self.response, _MAX_BURST_SHRINKING / max(-scattering.min(), 1e-300))
        burst = max(int(min(leg.memory["_burst"], longest / leg.duration, _MAX_BURST)), 1)
        count = math.ceil(leg.passes / math.ceil(leg.passes / burst))
        self.working.kick.set(**self.ring.kick_parameters(self.driving, rates))
        self.working.track(self.particles, leg.time, count, leg.duration)
        leg.time, leg.passes = leg.time + count * leg.duration, leg.passes - count
        # The beam is seen just after the cooling and just before the heating. Its true state lies
        # midway, and taking that makes the result second order in the step.
        leg.gain = (np.maximum(rates, 0) * self.driving.variances * leg.duration / 2).tolist()
        steady = self.follow(leg, count)
        leg.memory = {"_driving": self.driving.variances.tolist(), "_burst": 2 * burst if steady else burst // 2}

    def follow(self, leg: Leg, count: int) -> bool:
        """Move the driving beam towards the tracked one, and return whether they were close."""
        measured = measure(self.particles, self.ring)
        beam = beam_of(measured, leg.gain)
        lag = np.log(beam.variances / self.driving.variances)
        # Following at once after a long burst would overshoot, more each time.
        share = min(1, 1 / (self.response * count * leg.duration))
        self.driving = Beam.of(self.driving.variances * np.exp(lag * share), beam.mean_delta)
        close = max(_STEADY, _STEADY_FOR_ONE_PARTICLE / math.sqrt(measured.alive))
        return not leg.num_ions or bool(np.abs(lag).max() < close)

    def rates(self, beam: Beam, num_ions: float) -> Array:
        return self.ring.scattering(beam, num_ions, self.options.coulomb_log)

    def response_of(self, beam: Beam, num_ions: float) -> float:
        """How fast scattering acts, in 1/s. Its rates can be small while it swiftly evens out any change."""
        rates = self.rates(beam, num_ions)
        nudged = [self.rates(Beam.of(beam.variances * (1 + _NUDGE * axis)), num_ions) for axis in np.eye(3)]
        return float(max(*np.abs(rates), *np.abs(np.linalg.eigvals((np.array(nudged) - rates) / _NUDGE)), 1e-300))
