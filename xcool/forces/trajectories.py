"""The force from exact electron trajectories: classical trajectory Monte Carlo.

The flux integral of Eq. 8 is sampled by putting a free electron at a random point near the ion, evenly
in ln r, and following its whole trajectory. Dividing by the sampling density, integrated along the free
flight, weights the impact parameters; it also finds the rare close passes of a gyrating electron.

Each trajectory has a mirror image, (−x, y, −z) with time reversed, which gyrates the same way and gives the
opposite first-order momentum. In their sum only the higher orders remain.
"""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
import xobjects as xo
from numpy.typing import ArrayLike
from scipy.special import ndtri
from tqdm.auto import tqdm

from xcool._checks import Array, check_field, check_optional, whole
from xcool._sobol import sobol_engines, unit_points
from xcool._warnings import warn
from xcool._xsuite.contexts import or_default
from xcool._xsuite.kernel_cache import kernel
from xcool.forces.model import TablePlan, beam_arguments, ion_arguments
from xcool.forces.plasma import COUPLING, ELECTRON_MASS, ElectronPlasma
from xcool.forces.potential import ScreenedModel

#: Independent scramblings, whose scatter gives the standard error.
_REPLICATES = 16
#: Pairs of each replicate in one kernel call. Small on a CPU, so that Ctrl-C is heard.
_BATCH_CPU, _BATCH_GPU = 32, 2048
_REACH = 10.0
_STEP = 0.2


class TrajectoryForce(NamedTuple):
    """Forces and their standard errors in eV/m, and how the trajectories behind each went."""

    f_perp: Array
    f_long: Array
    error_perp: Array
    error_long: Array
    num_trajectories: Array
    #: Those still trapped after `max_steps` count with the momentum given so far. Pairs that are too slow to
    #: pass at all, or that keep losing their energy to the integrator, count as zero.
    num_unfinished: Array
    #: The largest change of a trajectory's energy in the ion's frame, over its kinetic energy. At most 1e-3.
    energy_error: Array


@dataclass(frozen=True, kw_only=True)
class Trajectories(ScreenedModel):
    """The force from exact trajectories in the potential of `BinaryCollision`, with its length options.

    One default differs: `softening_coefficient` is 0, so λ̄ is its floor. The velocity-dependent softening
    is how second-order theory imitates hard collisions, which here happen by themselves.

    Parameters
    ----------
    num_trajectories
        The budget for each force, rounded up to a multiple of 1024.
    accuracy
        Stop early once the standard error is this share of |F|, and warn if the budget ends first.
    max_steps
        Where a trajectory is given up and counted as unfinished.
    seed, _context
        The same seed gives the same force, to rounding, on any xobjects context.
    """

    softening_coefficient: float = 0.0
    num_trajectories: int = 65_536
    accuracy: float | None = None
    max_steps: int = 200_000
    seed: int = 0
    _context: Any = field(default=None, compare=False, repr=False)

    points_per_decade = 3

    def __post_init__(self) -> None:
        super().__post_init__()
        check_field(self, "num_trajectories", whole, at_least=1, at_most=2**34)
        check_optional(self, "accuracy", above=0, at_most=1)
        check_field(self, "max_steps", whole, at_least=1)
        check_field(self, "seed", whole)
        or_default(self._context)

    def force(self, plasma: ElectronPlasma, charge: float, v_perp: Any, v_long: Any) -> tuple[Array, Array]:
        """Return (F⊥, F∥) in eV/m. `estimate` gives their errors too."""
        return self.estimate(plasma, charge, v_perp, v_long)[:2]

    def estimate(self, plasma: ElectronPlasma, charge: float, v_perp: ArrayLike, v_long: ArrayLike) -> TrajectoryForce:
        """Return the forces with their standard errors and the count of unfinished trajectories."""
        across, along = ion_arguments(plasma, charge, v_perp, v_long)
        return self._estimate(plasma, charge, across, along, np.zeros_like(along), np.zeros_like(along))

    def beam_force(
        self, plasma: ElectronPlasma, charge: float, v_mean: ArrayLike, sigma_perp: ArrayLike, sigma_long: ArrayLike
    ) -> Array:
        """Return F∥ for a Maxwellian beam, with the beam's lengths. The ions are sampled with the electrons."""
        mean, across, along = beam_arguments(plasma, charge, v_mean, sigma_perp, sigma_long)
        return self._estimate(plasma, charge, np.zeros_like(mean), mean, across, along).f_long

    def _table_plan(self, plasma: ElectronPlasma) -> TablePlan:
        fastest = 8 * max(plasma.v_th_perp, plasma.v_th_long)
        return TablePlan(plasma.v_th_min / 2, fastest, self._friction_grid, uses_interaction_time=False)

    def _estimate(self, plasma: ElectronPlasma, charge: float, *velocities: Array) -> TrajectoryForce:
        shape = velocities[0].shape
        values = np.empty((len(TrajectoryForce._fields), *shape))
        total = math.prod(shape) * self.num_trajectories
        with tqdm(desc="Trajectories", total=total, unit_scale=True, delay=3, leave=False) as bar:
            for index in np.ndindex(shape):
                values[:, *index] = self._one(plasma, charge, bar, *(float(v[index]) for v in velocities))
        result = TrajectoryForce(*values)
        share = np.max(result.num_unfinished / result.num_trajectories, initial=0)
        if share > 1e-3:
            warn(f"up to {share:.1%} of the trajectories were trapped or unfinished after max_steps={self.max_steps}")
        error = np.max(_relative_error(*values[:4]), initial=0)
        if self.accuracy is not None and error > self.accuracy:
            warn(
                f"num_trajectories={self.num_trajectories} gave a standard error of {error:.1%} of |F|, not the "
                f"{self.accuracy:.1%} asked for; that takes about {(error / self.accuracy) ** 2:.2g} times as many"
            )
        return result

    def _one(
        self,
        plasma: ElectronPlasma,
        charge: float,
        bar: tqdm,
        v_perp: float,
        v_long: float,
        sigma_perp: float,
        sigma_long: float,
    ) -> tuple[float, ...]:
        context = or_default(self._context)
        scene = _Scene.of(self, plasma, charge, v_perp, v_long, sigma_perp, sigma_long)
        engines = sobol_engines(8, self.seed, _REPLICATES)
        budget = _BATCH_CPU * math.ceil(self.num_trajectories / (2 * _REPLICATES * _BATCH_CPU))
        sums, done, unfinished, energy_error = np.zeros((2, _REPLICATES)), 0, 0.0, 0.0
        while done < budget:
            count = _BATCH_CPU
            if not isinstance(context, xo.ContextCpu):
                count = min(max(done, _BATCH_CPU), _BATCH_GPU, budget - done)
            samples, cosine = scene.sample(np.concatenate([unit_points(engine, count) for engine in engines]))
            results = _follow(context, scene.setup, samples, self.max_steps)
            sums += np.array([results[0] * cosine, results[1]]).reshape(2, _REPLICATES, count).sum(axis=2)
            done, unfinished = done + count, unfinished + results[2].sum()
            energy_error = max(energy_error, results[3].max())
            bar.update(2 * _REPLICATES * count)
            # By symmetry there is no force along an axis on which the ion does not move.
            forces = scene.scale * sums / done * np.abs(np.sign([[v_perp], [v_long]]))
            estimate = (*forces.mean(axis=1), *forces.std(axis=1, ddof=1) / math.sqrt(_REPLICATES))
            # Sobol points are balanced at powers of two, and few points understate their error.
            if self.accuracy and done >= 256 and done.bit_count() == 1 and _relative_error(*estimate) <= self.accuracy:
                break
        return (*estimate, 2 * _REPLICATES * done, unfinished, energy_error)


def _relative_error(f_perp: Any, f_long: Any, error_perp: Any, error_long: Any) -> Any:
    return np.hypot(error_perp, error_long) / np.maximum(np.hypot(f_perp, f_long), 1e-300)


class _Scene(NamedTuple):
    """What is drawn from, for one ion velocity."""

    setup: Array
    #: Turns the kernel's momentum over dwell into eV/m.
    scale: float
    inner_cubed: float
    outer_cubed: float
    thermal: Array
    v_perp: float
    blur: float

    @classmethod
    def of(
        cls,
        model: Trajectories,
        plasma: ElectronPlasma,
        charge: float,
        v_perp: float,
        v_long: float,
        sigma_perp: float,
        sigma_long: float,
    ) -> "_Scene":
        across = math.sqrt(v_perp**2 + 2 * sigma_perp**2)
        screening, softening = map(float, model.lengths(plasma, charge, across, v_long))
        frozen_in = math.isinf(plasma.magnetic_field)
        s_perp = 0.0 if frozen_in else plasma.v_th_perp
        thermal = np.array([s_perp, s_perp, math.hypot(plasma.v_th_long, sigma_long)])
        closest = abs(charge) * COUPLING / (across**2 + v_long**2 + thermal @ thermal)
        # Each factor of distance between these two adds about as much to the force.
        inner = 0.5 * min(screening, max(softening, closest))
        outer = screening * (1.2 + math.log1p(closest / screening))
        omega = -1.0 if frozen_in else plasma.cyclotron_frequency
        reach = screening * (_REACH + math.log1p(closest / screening))
        setup = np.array([charge * COUPLING, screening, softening, reach, omega, _STEP, inner**3, outer**3, v_long])
        volume = 4 * math.pi * math.log(outer / inner) / (outer**3 - inner**3)
        blur = math.hypot(plasma.field_error_velocity, sigma_perp)
        return cls(setup, ELECTRON_MASS * plasma.density * volume, inner**3, outer**3, thermal, v_perp, blur)

    def sample(self, points: Array) -> tuple[Array, Array]:
        """The kernel's samples, and the cosine between each one's v⊥ and the ion's mean v⊥."""
        ratio = self.inner_cubed / self.outer_cubed
        share = ratio ** (1 - points[:, 0])
        radius = np.cbrt(self.outer_cubed * (share - ratio) / (1 - share))
        height, azimuth = 2 * points[:, 1] - 1, np.pi * (2 * points[:, 2])
        flat = radius * np.sqrt(1 - height**2)
        normal = ndtri(points[:, 3:])
        velocity = normal[:, 2::-1] * self.thermal
        ion_x = self.v_perp + self.blur * normal[:, 3]
        speed = np.hypot(ion_x, self.blur * normal[:, 4])
        samples = np.column_stack([flat * np.cos(azimuth), flat * np.sin(azimuth), radius * height, velocity, speed])
        return samples, ion_x / np.maximum(speed, 1e-300)


def _follow(context: Any, setup: Array, samples: Array, max_steps: int) -> Array:
    args = [
        xo.Arg(xo.Int64, name="num_pairs"),
        xo.Arg(xo.Int64, name="max_steps"),
        xo.Arg(xo.Float64, pointer=True, const=True, name="setup"),
        xo.Arg(xo.Float64, pointer=True, const=True, name="samples"),
        xo.Arg(xo.Float64, pointer=True, name="results"),
    ]
    results = context.zeros(4 * len(samples), dtype=np.float64)
    kernel(context, "xcool_trajectories", "forces/trajectories.h", args, "num_pairs")(
        num_pairs=len(samples),
        max_steps=max_steps,
        setup=context.nparray_to_context_array(setup),
        samples=context.nparray_to_context_array(samples.ravel()),
        results=results,
    )
    return context.nparray_from_context_array(results).reshape(-1, 4).T
