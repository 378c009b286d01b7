"""What targets and residual gas do to a beam in a ring."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from xcool._checks import Array
from xcool.beam_elements.element import settings_of
from xcool.beam_elements.frame import Frame, kick_response
from xcool.beam_elements.matter import MatterSettings
from xcool.beam_elements.places import Places
from xcool.optics.apertures import largest_kick


def response_at(frame: Frame, to_modes: Array) -> Array:
    """`Target.response` at `frame`, for kicks in (px, py, δ) that change the normal coordinates by `to_modes`.

    The mean loss moves the orbit and excites nothing, as it does when it comes in the small steps of single turns.
    """
    return np.column_stack([frame.modes @ to_modes + np.outer(frame.dispersion, [0, 0, 1]), frame.dispersion])


def mean_to_modes(places: Places) -> Array:
    """With which each kick adds as much to each mode as it does on average around the ring."""
    sizes = np.sqrt(np.tensordot(places.weights, places.response**2, 1).reshape(2, 2, 3).sum(axis=1))
    return np.array([sizes[0] * [0, 0, 1], sizes[0] * [1, 1, 0], sizes[1] * [0, 0, 1], sizes[1] * [1, 1, 0]])


class Wear(NamedTuple):
    """In one turn, or in a second."""

    #: Of ε_x, ε_y and ⟨δ²⟩.
    growth: Array
    #: Of the mean δ, and the share of the ions that are lost.
    drift: float
    losses: float


class Obstacle(NamedTuple):
    """A target or gas in its ring. It is read afresh at each call, so later changes to it count."""

    element: Any
    frame: Frame
    #: The ring's, on the amplitudes.
    limits: Array

    @property
    def to_modes(self) -> Array:
        kicks = self.frame.to_normal[:4, :4] @ settings_of(self.element).matrix[:, :3]
        return kicks + kick_response(self.frame.modes, self.frame.dispersion) * [0, 0, 1]

    @property
    def cuts(self) -> dict[str, float | None]:
        """Its own largest kicks, or the ring's where those are smaller."""
        cuts = {}
        for name, change, delta in zip(("max_px", "max_py", "max_delta"), self.to_modes.T, (0, 0, -1), strict=True):
            both = getattr(self.element, name), largest_kick(self.limits, change, delta)
            cuts[name] = min(filter(None, both), default=None)
        return cuts

    def wear(self) -> Wear:
        settings: MatterSettings = replace(settings_of(self.element), **self.cuts)
        effect = settings.effect
        variances = np.array([effect.angle_x, effect.angle_y, effect.straggling * settings.per_energy]) ** 2
        growth = np.append((self.to_modes**2 @ variances).reshape(2, 2).mean(axis=1), variances[2])
        return Wear(growth, -effect.mean_loss * settings.per_energy, effect.scattered_out + effect.reacted)
