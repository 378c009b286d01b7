"""A beam's moments and core sizes, reduced on the device where its particles are."""

import math
from typing import Any, NamedTuple

import numpy as np
import xobjects as xo
import xtrack as xt
from scipy.special import ndtri

from xcool._checks import Array
from xcool._xsuite.contexts import capacity_of, is_cpu
from xcool._xsuite.kernel_cache import Kernels
from xcool._xsuite.lines import PARTICLE_STRUCT, context_of
from xcool._xsuite.registration import on_particles
from xcool.beam_elements.frame import Frame

# As in headers/moments.h.
_SUMS, _BINS, _HALF_RANGE = 15, 2048, 12.0
GROUPS = 8
#: The centre's own action, over the core's emittance, below which it makes no difference.
_CENTRED = 0.02
#: The particles that a group's worker looks through. A GPU needs many workers to be busy.
_CPU_SHARE, _GPU_SHARE, _MOST_SHARES = 2048, 16, 2048


class Sizes(NamedTuple):
    gemitt_x: float
    gemitt_y: float
    bunch_length: float
    sigma_delta: float


class Moments(NamedTuple):
    alive: int
    #: The mean of the frame's normal coordinates.
    mean: Array
    rms: Sizes
    #: ε_x, ε_y and σ_δ of each of `GROUPS` shares of the particles, whose scatter shows the noise.
    by_group: Array
    #: Each mode's mean action. It is above the emittance for a beam that is off the orbit or not matched.
    actions: Array


def _signature(sizes: tuple[str, ...], output: str, kind: Any) -> tuple[list[Any], str]:
    """The last size is the number of threads."""
    arguments = [xo.Arg(PARTICLE_STRUCT, name="particles"), *(xo.Arg(xo.Int64, name=size) for size in sizes)]
    frame = xo.Arg(xo.Float64, pointer=True, const=True, name="frame")
    return [*arguments, frame, xo.Arg(kind, pointer=True, name=output)], sizes[-1]


_ADD_UP = [
    xo.Arg(xo.Int64, name="workers"),
    xo.Arg(xo.Int64, name="threads"),
    xo.Arg(xo.Float64, pointer=True, name="sums"),
]
KERNELS = Kernels(
    "beam_elements/headers/moments.h",
    {
        "xcool_moments": _signature(("first", "count", "workers"), "sums", xo.Float64),
        "xcool_add_up": (_ADD_UP, "threads"),
        "xcool_histograms": _signature(("count",), "counts", xo.UInt32),
    },
)


def _setup(frame: Frame, period: float, centre: Any = (0,) * 6) -> list[float]:
    return [*frame.place(centre), *frame.dispersion, *frame.to_normal[:4, :4].flat, period, 1 / period if period else 0]


def moments(
    particles: xt.Particles, frame: Frame, first: int = 0, count: int | None = None, period: float = 0.0
) -> Moments:
    """Over the live particles among `count` from `first` on, by default all. zeta is taken modulo any `period`."""
    count = capacity_of(particles) if count is None else count
    context, size = context_of(particles), _SUMS * GROUPS
    workers = GROUPS * min(count // (_CPU_SHARE if is_cpu(context) else _GPU_SHARE) + 1, _MOST_SHARES)
    sums, kernels = context.zeros(_SUMS * workers, dtype=np.float64), on_particles(context, KERNELS)
    setup = context.nparray_to_context_array(np.array(_setup(frame, period), float))
    kernels["xcool_moments"](particles=particles, first=first, count=count, workers=workers, frame=setup, sums=sums)
    kernels["xcool_add_up"](workers=workers, threads=size, sums=sums)
    groups = context.nparray_from_context_array(sums[:size]).reshape(GROUPS, _SUMS)
    sums = np.vstack([groups.sum(axis=0), groups]).T
    mean, square, cross = np.split(sums[:-1] / np.maximum(sums[-1], 1), [6, 12])
    variance = np.maximum(square - mean**2, 0)
    areas = variance[[0, 2]] * variance[[1, 3]] - (cross - mean[[0, 2]] * mean[[1, 3]]) ** 2
    sizes = np.sqrt(np.maximum([*areas, *variance[4:]], 0))
    by_group = np.where(sums[-1, 1:] >= 3, sizes[[0, 1, 3], 1:], sizes[[0, 1, 3], :1])
    actions = square[:4, 0].reshape(2, 2).mean(axis=1)
    return Moments(int(sums[-1, 0]), mean[:, 0], Sizes(*sizes[:, 0].tolist()), by_group.T, actions)


def core_sizes(particles: xt.Particles, frame: Frame, whole: Moments, period: float = 0.0) -> Sizes:
    """The sizes of the Gaussian beam with the same median actions, and quartiles of zeta and delta.

    Actions count from the beam's centre, or from the orbit if that is nearer: a few far ions move the centre.
    """
    sizes = _quantiles(particles, frame, whole, period, whole.mean)
    if ((whole.mean[:4] ** 2).reshape(2, 2).mean(axis=1) < _CENTRED * np.array(sizes[:2])).all():
        return sizes
    on_orbit = _quantiles(particles, frame, whole, period, whole.mean * [0, 0, 0, 0, 1, 1])
    return Sizes(min(sizes[0], on_orbit[0]), min(sizes[1], on_orbit[1]), *sizes[2:])


def _quantiles(particles: xt.Particles, frame: Frame, whole: Moments, period: float, centre: Array) -> Sizes:
    units = np.maximum(whole.rms, 1e-100) * [1e-4, 1e-4, 1e-3, 1e-3]
    context = context_of(particles)
    setup = context.nparray_to_context_array(np.array([*_setup(frame, period, centre), *units], float))
    counts, count = context.zeros(4 * _BINS, dtype=np.uint32), capacity_of(particles)
    on_particles(context, KERNELS)["xcool_histograms"](particles=particles, count=count, frame=setup, counts=counts)
    counts = context.nparray_from_context_array(counts)
    below = np.insert(np.cumsum(counts.reshape(4, _BINS), axis=1) / whole.alive, 0, 0, axis=1)
    edges = np.sinh(np.linspace(-_HALF_RANGE, _HALF_RANGE, _BINS + 1))
    low, median, high = np.array([np.interp([0.25, 0.5, 0.75], shares, edges) for shares in below]).T * units
    return Sizes(*(median[:2] / math.log(2)).tolist(), *((high - low)[2:] / (2 * ndtri(0.75))).tolist())
