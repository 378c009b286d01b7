"""Scattering by a kick that gives the tracked beam the rates of a Gaussian beam with its rms sizes."""

import math
from typing import Any

import numpy as np

from xcool._checks import Array
from xcool._warnings import warn
from xcool.rates.beam import Beam, heating_rates
from xcool.tracking.options import DEFAULT_ACCURACY
from xcool.tracking.records import Row, beam_of
from xcool.tracking.scatterers.scatterer import Leg, Scatterer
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
#: Core and rms have parted at this ratio of their variances, beyond three times the noise of so much over √N.
_PARTED, _CORE_NOISE = 2.0, 7.0


class GaussianKick(Scatterer):
    """Its memory holds the beam that drives the kick, which is the tracked one smoothed over long bursts."""

    warned = False

    def elements(self) -> tuple[list[Any], list[Any]]:
        rms = self.start.rms
        if self.options.num_ions and not all((rms.gemitt_x, rms.gemitt_y, rms.sigma_delta)):
            raise ValueError(f"scattering by the Gaussian kick needs a beam with a spread in every plane, got {rms}")
        barriers, sweeping = self.ring.optics.barriers, self.ring.line.enable_time_dependent_vars
        if self.options.num_ions and barriers and (barriers.moves or sweeping):
            raise ValueError("the Gaussian kick cannot follow barriers that move; use scattering='collisions'")
        return [self.kick], []

    def first_memory(self) -> dict[str, Any]:
        return {"_driving": beam_of(self.start).variances.tolist(), "_burst": 1}

    def memory_after_jump(self, last: Row) -> dict[str, Any]:
        return {"_driving": beam_of(self.gauge.moments).variances.tolist(), "_burst": 1}

    def begin(self, leg: Leg, last: Row) -> Beam:
        driving = Beam.of(leg.memory["_driving"], last["mean_delta"])
        response = self.response_of(driving, leg.num_ions)
        leg.memory |= {"_mean_delta": driving.mean_delta, "_response": response}
        allowed = max(_GROWTH_FOR_ONE_PARTICLE / math.sqrt(self.start.alive), _GROWTH_FLOOR)
        growth = np.abs(self.rates(driving, leg.num_ions)).max() * DEFAULT_ACCURACY / self.options.accuracy
        self.plan(leg, driving, Demand(response, response, response / _MAX_RESPONSE, growth / allowed))
        return driving

    def burst(self, leg: Leg) -> None:
        driving, response = Beam.of(leg.memory["_driving"], leg.memory["_mean_delta"]), leg.memory["_response"]
        scattering = self.rates(driving, leg.num_ions)
        rates = scattering + heating_rates(self.options.heating, driving)
        longest = min(_MAX_BURST_RESPONSE / response, _MAX_BURST_SHRINKING / max(-scattering.min(), 1e-300))
        burst = max(int(min(leg.memory["_burst"], longest / leg.duration, _MAX_BURST)), 1)
        count = math.ceil(leg.passes / math.ceil(leg.passes / burst))
        self.kick.set(**self.ring.kick_parameters(driving, rates))
        self.track(leg, count)
        # The beam is seen just after the cooling and just before the heating. Its true state lies
        # midway, and taking that makes the result second order in the step.
        leg.gain = (np.maximum(rates, 0) * driving.variances * leg.duration / 2).tolist()
        steady = self.follow(leg, driving, response * count * leg.duration)
        leg.memory["_burst"] = 2 * burst if steady else burst // 2

    def follow(self, leg: Leg, driving: Beam, e_folds: float) -> bool:
        """Move the driving beam towards the tracked one, and return whether they were close."""
        measured = self.gauge.moments
        beam = beam_of(measured, leg.gain)
        lag = np.log(beam.variances / driving.variances)
        # Following at once after a long burst would overshoot, more each time.
        moved = driving.variances * np.exp(lag * min(1, 1 / e_folds))
        leg.memory |= {"_driving": moved.tolist(), "_mean_delta": beam.mean_delta}
        close = max(_STEADY, _STEADY_FOR_ONE_PARTICLE / math.sqrt(measured.alive))
        return not leg.num_ions or bool(np.abs(lag).max() < close)

    def inspect(self, row: Row) -> None:
        allowed = _PARTED * math.exp(_CORE_NOISE / math.sqrt(self.start.alive))
        for name, power in (("gemitt_x", 1), ("gemitt_y", 1), ("sigma_delta", 2)):
            rms, core = row[name], row[f"core_{name}"]
            if row["num_ions"] and not self.warned and rms**power > allowed * core**power:
                self.warned = True
                warn(
                    f"at {row['time']:.3g} s the core's {name} is {core:.2e} and the rms {rms:.2e}. "
                    "The Gaussian kick follows the rms, so the core comes out too cold; use scattering='collisions'"
                )

    def rates(self, beam: Beam, num_ions: float) -> Array:
        return self.ring.scattering(beam, num_ions, self.options.coulomb_log)

    def response_of(self, beam: Beam, num_ions: float) -> float:
        """How fast scattering acts, in 1/s. Its rates can be small while it swiftly evens out any change."""
        rates = self.rates(beam, num_ions)
        nudged = [self.rates(Beam.of(beam.variances * (1 + _NUDGE * axis)), num_ions) for axis in np.eye(3)]
        return float(max(*np.abs(rates), *np.abs(np.linalg.eigvals((np.array(nudged) - rates) / _NUDGE)), 1e-300))
