"""Runs the kernels of headers/collisions on one set of particles, wherever they are."""

import contextlib
import functools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from xcool._checks import check_field, check_optional, flag, whole
from xcool._xsuite.contexts import address_of, capacity_of, is_cpu
from xcool._xsuite.kernel_cache import Kernels
from xcool._xsuite.lines import PARTICLE_STRUCT, context_of
from xcool._xsuite.registration import on_particles
from xcool.beam_elements.frame import Frame
from xcool.beam_elements.places import Places

#: The fewest for which the rates have been checked: eight cells. Below two cells nothing collides at all.
FEWEST_PARTICLES = 64

_HEADER = "beam_elements/headers/collisions/pass.h"
# As in those headers.
_BATCH_AIM, _BATCH_ROOM, _BATCH_BYTES, _CELL, _DIRECTIONS, _COUNTERS = 2048, 2304, 196608, 8, 1024, 256
_COUNT, _GATHER, _LOAD, _PLAN, _PROJECT, _ENTER, _SORT, _WEIGH, _COLLIDE, _TALLY, _STORE = range(11)

_ARGUMENTS = [
    xo.Arg(PARTICLE_STRUCT, name="particles"),
    xo.Arg(xo.Float64, pointer=True, const=True, name="numbers"),
    xo.Arg(xo.Float32, pointer=True, const=True, name="directions"),
    xo.Arg(xo.Float64, pointer=True, name="tally"),
    xo.Arg(xo.Int64, name="seed"),
    xo.Arg(xo.Int64, name="number"),
    xo.Arg(xo.Float64, name="duration"),
]
CPU_KERNELS = Kernels(
    _HEADER,
    {
        "xcool_collide": (_ARGUMENTS, 1),
        "xcool_collide_address": ([xo.Arg(xo.Int64, pointer=True, name="address")], 1),
    },
)
_STEP_ARGUMENTS = [xo.Arg(xo.Int64, name=name) for name in ("step", "level", "each", "threads")]
_GPU_KERNELS = {
    "xcool_collide_step": (
        [*_ARGUMENTS, xo.Arg(xo.Float64, pointer=True, name="workspace"), *_STEP_ARGUMENTS],
        "threads",
    )
}


@dataclass(frozen=True, kw_only=True)
class CollisionSettings:
    """`Collisions` documents each parameter."""

    num_ions: float
    num_particles: int | None = None
    coulomb_log: float | None = None
    turns_per_pass: float = 1.0
    seed: int = 0
    revolution_time: float
    circumference: float
    bunched: bool = False
    bucket_length: float = 0.0
    magnets: bool = False
    frame: Frame
    places: Places

    def __post_init__(self) -> None:
        for name in ("num_ions", "bucket_length"):
            check_field(self, name, at_least=0)
        for name in ("revolution_time", "circumference", "turns_per_pass"):
            check_field(self, name, above=0)
        for name in ("bunched", "magnets"):
            check_field(self, name, flag)
        check_optional(self, "coulomb_log", above=0, at_most=1e3)
        check_optional(self, "num_particles", whole, at_least=1)
        check_field(self, "seed", whole)
        if not isinstance(self.frame, Frame) or not isinstance(self.places, Places):
            raise TypeError("frame and places come from a ring; make the element with Ring.collision_element")


@functools.cache
def _directions() -> Any:
    """Unit vectors spread evenly over the sphere, each with its opposite, in a fixed random order."""
    steps = np.arange(_DIRECTIONS // 2) + 0.5
    height, azimuth = steps / steps.size, math.pi * (1 + 5**0.5) * steps
    half = np.array([np.sqrt(1 - height**2) * np.cos(azimuth), np.sqrt(1 - height**2) * np.sin(azimuth), height])
    order = np.argsort(np.sin(np.arange(_DIRECTIONS) ** 2.0))
    shuffled = np.hstack([half, -half])[:, order]
    return np.pad(shuffled, ((0, 0), (0, _BATCH_ROOM // _CELL)), mode="wrap").astype(np.float32).ravel()


def _numbers(s: CollisionSettings) -> Any:
    """XcoolSetup, and the XcoolPlaces after it."""
    frame, places = s.frame, s.places
    scalars = [s.num_ions, s.num_particles or 0, s.coulomb_log or 0]
    scalars += [s.circumference, s.bunched, s.bucket_length, s.magnets, places.weights.size]
    head: list[Any] = [
        frame.orbit,
        frame.dispersion,
        frame.to_normal[:4, :4],
        frame.modes,
        frame.potential[:, :2],
        scalars,
    ]
    parts = (np.cumsum(places.weights) / places.weights.sum(), places.modes, places.dispersion, places.response)
    rows = np.hstack([part.reshape(places.weights.size, -1) for part in parts])
    return np.concatenate([np.ravel(part) for part in (*head, rows)])


class InlineCollisions(xt.BeamElement):
    """Lets a serial CPU's tracker call the collisions between its turns. It exists only inside a run.

    Going through Python for each turn, as a collective element does, costs more than a thousand particles do.
    The call is by address, so that no tracker has to compile the collisions again.
    """

    _xofields = {
        "addresses": xo.Int64[5],
        "seed": xo.Int64,
        "next_pass": xo.Int64,
        "passes_left": xo.Int64,
        "duration": xo.Float64,
    }
    _extra_c_sources = ['#include "xcool/beam_elements/headers/inline_collisions.h"']

    allow_kernel_compilation = True
    allow_rot_and_shift = False


class Collider:
    """The random numbers of a pass depend only on the seed and on `passes`, the count of those before it."""

    def __init__(self, settings: CollisionSettings, particles: xt.Particles, passes: int = 0) -> None:
        self.context, self.capacity, self.passes = context_of(particles), capacity_of(particles), passes
        self.batches = math.ceil(self.capacity / _BATCH_AIM)
        self.directions = self.context.nparray_to_context_array(_directions())
        self.tally = self.context.zeros(2 * self.batches, dtype=np.float64)
        self.on_cpu = is_cpu(self.context)
        self.kernels = on_particles(self.context, CPU_KERNELS if self.on_cpu else Kernels(_HEADER, _GPU_KERNELS))
        if not self.on_cpu:
            self.workspace = self.context.zeros(3 * _COUNTERS + self.batches * _BATCH_BYTES // 8, dtype=np.float64)
        self.configure(settings)

    def configure(self, settings: CollisionSettings) -> None:
        self.settings, self.numbers = settings, self.context.nparray_to_context_array(_numbers(settings))

    def suits(self, particles: xt.Particles) -> bool:
        return context_of(particles) is self.context and capacity_of(particles) == self.capacity

    def collide(self, particles: xt.Particles, duration: float) -> None:
        """For so many seconds. With 0 nothing changes, but `take_rate` learns the rate."""
        arguments = {"particles": particles, "numbers": self.numbers, "directions": self.directions}
        arguments |= {"tally": self.tally, "seed": self.settings.seed, "number": self.passes, "duration": duration}
        self.passes += 1
        if self.on_cpu:
            self.kernels["xcool_collide"](**arguments)
            return
        launch = functools.partial(self.kernels["xcool_collide_step"], **arguments, workspace=self.workspace)
        launch(step=_COUNT, level=0, each=1, threads=_COUNTERS)
        sorting = [(step, level) for level in range(2 + self.settings.bunched) for step in (_ENTER, _SORT, _WEIGH)]
        before, after = (
            [(step, 0) for step in steps] for steps in (range(_GATHER, _ENTER), (_COLLIDE, _TALLY, _STORE))
        )
        for step, level in before + sorting + after:
            each = 1 if step in (_GATHER, _PLAN, _TALLY) else _BATCH_ROOM // (_CELL if step == _COLLIDE else 1)
            launch(step=step, level=level, each=each, threads=each * self.batches)

    @contextlib.contextmanager
    def inline(self, hook: InlineCollisions, particles: xt.Particles, duration: float, passes: int) -> Iterator[None]:
        """Within this, `hook` collides the particles in each of its first `passes` turns."""
        address = np.zeros(1, dtype=np.int64)
        self.kernels["xcool_collide_address"](address=address)
        arrays = (self.numbers, self.directions, self.tally)
        hook.addresses = [address[0], address_of(particles), *(array.ctypes.data for array in arrays)]
        hook.seed, hook.next_pass, hook.duration, hook.passes_left = self.settings.seed, self.passes, duration, passes
        try:
            yield
        finally:
            hook.passes_left = 0
        self.passes += passes

    def take_rate(self) -> float:
        """The rate, in 1/s, at which the temperatures evened out where most collisions were, since the last call."""
        total, squares = self.context.nparray_from_context_array(self.tally).reshape(-1, 2).sum(axis=0)
        self.tally = self.context.zeros(2 * self.batches, dtype=np.float64)
        return float(squares / total) if total else 0.0
