"""Apertures as limits on the amplitudes. In many turns an ion takes every phase, and so meets whatever it can reach."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xtrack as xt
from scipy.spatial import ConvexHull

from xcool._checks import Array, check_optional, number
from xcool._xsuite.lines import on_host
from xcool.beam_elements.frame import Frame

#: A curved wall is taken as so many straight ones, which lie within 0.03 % of it.
_WALLS = 128
_ANGLES = np.arange(_WALLS) * 2 * math.pi / _WALLS
_NORMALS = np.column_stack([np.cos(_ANGLES), np.sin(_ANGLES)])


#: In a line's metadata: the fields of its `Acceptance`.
ACCEPTANCE_KEY = "xcool_acceptance"


@dataclass(frozen=True, kw_only=True)
class Acceptance:
    """What a ring holds, for `Ring(line, acceptance=...)`. None is no limit.

    `x` and `y` are the largest Courant-Snyder invariants, in m: an ion on one reaches √(βx). `delta` is the largest
    |δ|.
    """

    x: float | None = None
    y: float | None = None
    delta: float | None = None

    def __post_init__(self) -> None:
        for name in ("x", "y", "delta"):
            check_optional(self, name, lambda name, value: number(f"the acceptance {name}", value, above=0, at_most=1))


def limits_of(acceptance: Acceptance) -> Array:
    """Rows as from `amplitude_limits`."""
    x, y, delta = (1 / limit if limit else 0.0 for limit in (acceptance.x, acceptance.y, acceptance.delta))
    rows = np.array([[x**0.5, 0, 0], [0, y**0.5, 0], [0, 0, delta], [0, 0, -delta]])
    return np.column_stack([np.vstack([np.abs(rows).max(axis=0), rows]), np.ones(5)])


def within(limits: Array, normal: Array) -> Array:
    """Which ions survive, from their normal coordinates."""
    amplitudes = np.array([np.hypot(*normal[:2]), np.hypot(*normal[2:4]), normal[5]])
    return (limits[:, :3] @ amplitudes <= limits[:, 3:]).all(axis=0)


def largest_kick(limits: Array, change: Array, delta: float = 0.0) -> float | None:
    """That an ion on the orbit survives, if a unit kick makes this change of the four normal coordinates and of δ."""
    steepest = np.max(limits[:, :3] @ [np.hypot(*change[:2]), np.hypot(*change[2:]), delta] / limits[:, 3], initial=0)
    return 1 / float(steepest) if steepest > 1e-6 else None


def walls_of(aperture: Any) -> Array | None:
    """Rows (n_x, n_y, h), with n·r ≤ h inside. None if the aperture is not of that form."""
    a = on_host(aperture)
    if isinstance(a, xt.LimitRect):
        walls = _box(a.min_x, a.max_x, a.min_y, a.max_y)
    elif isinstance(a, xt.LimitEllipse):
        walls = _ellipse(a.a_squ**0.5, a.b_squ**0.5)
    elif isinstance(a, xt.LimitRectEllipse):
        walls = np.vstack([_box(-a.max_x, a.max_x, -a.max_y, a.max_y), _ellipse(a.a_squ**0.5, a.b_squ**0.5)])
    elif isinstance(a, xt.LimitRacetrack):
        walls = _ellipse(a.a, a.b) if a.a and a.b else _box(0, 0, 0, 0)
        centres = np.where(walls[:, :2] > 0, [a.max_x - a.a, a.max_y - a.b], [a.min_x + a.a, a.min_y + a.b])
        walls[:, 2] += (walls[:, :2] * centres).sum(axis=1)
    elif isinstance(a, xt.LimitPolygon):
        corners = np.column_stack([a.x_vertices, a.y_vertices])
        hull, (x, y) = ConvexHull(corners), corners.T
        if abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2 < 0.999 * hull.volume:
            return None  # not convex
        walls = hull.equations * [1, 1, -1]
    else:
        return None
    if getattr(a, "rot_x_rad", 0) or getattr(a, "rot_y_rad", 0):
        return None
    angle = a.rot_s_rad + getattr(a, "rot_s_rad_no_frame", 0)
    normals = walls[:, :2] @ [[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]]
    return np.column_stack([normals, walls[:, 2] + normals @ [a.shift_x, a.shift_y]])


def _box(min_x: float, max_x: float, min_y: float, max_y: float) -> Array:
    return np.array([[-1, 0, -min_x], [1, 0, max_x], [0, -1, -min_y], [0, 1, max_y]], dtype=float)


def _ellipse(a: float, b: float) -> Array:
    return np.column_stack([_NORMALS / [a, b], np.ones(_WALLS)])


def amplitude_limits(apertures: Iterable[tuple[Array, Frame]]) -> Array:
    """Rows (a, b, c, h), with a A₁ + b A₂ + c δ ≤ h for ions that survive. The first holds for |δ| and implies all."""
    rows = []
    for walls, frame in apertures:
        normals = walls[:, :2]
        reach = np.linalg.norm((normals @ frame.modes[::2]).reshape(-1, 2, 2), axis=2)
        rows.append(
            np.column_stack([reach, normals @ frame.dispersion[::2], walls[:, 2] - normals @ frame.orbit[[0, 2]]])
        )
    limits = np.vstack(rows)
    blocked, clear = limits[limits[:, 3] <= 0], limits[limits[:, 3] > 0]  # by whether the orbit itself is outside
    points = clear[:, :3] / clear[:, 3:]
    bound = np.abs(points).max(axis=0, initial=0)
    # Only the corners of the hull can be the first limit that an ion meets.
    shadows = np.vstack([points, points * [0, 1, 1], points * [1, 0, 1], points * [0, 0, 1], np.zeros((4, 3))])
    corners = ConvexHull(shadows / np.maximum(bound, 1e-300), qhull_options="QJ").vertices
    points = np.unique(shadows[corners], axis=0)
    return np.vstack([[*bound, -1 if blocked.size else 1], np.column_stack([points, np.ones(len(points))]), blocked])
