"""A force model, tabulated for one plasma and one charge."""

import functools
import json
import math
from dataclasses import FrozenInstanceError, replace
from typing import Any, NamedTuple

import numpy as np
from tqdm.auto import tqdm

from xcool._checks import Array, array, number, whole
from xcool._executors import as_executor
from xcool._files.text import MEGABYTE, check_version, read_json
from xcool._files.writing import PathLike, write_text
from xcool._xsuite.contexts import array_library
from xcool.forces.model import ForceModel, check_conditions, ion_arguments
from xcool.forces.plasma import ElectronPlasma
from xcool.tabulation.cells import Cells
from xcool.tabulation.conditions import conditions_from_dict, conditions_to_dict, density_ratio
from xcool.tabulation.recipes import check_model, from_recipe, recipe

_FORMAT, _VERSION = "xcool force table", 1


class TableError(NamedTuple):
    """|F_table − F_model|/|F_model| over random velocities."""

    median: float
    percentile_99: float
    worst: float


class ForceTable(ForceModel):
    """A model's force at one plasma and one charge, interpolated exactly as the `Cooler` does it.

    A table is itself a model, which refuses other conditions than its own. Beyond its range it follows
    the asymptotes: F⊥/v⊥ goes as a + b ln v⊥ for slow ions, and |F| as (a + b ln v)/v² for fast ones.

    Parameters
    ----------
    v_min, v_max
        The range in m/s, which is widened to whole octaves of v². The default suits the model.
    points_per_decade
        How densely the model is asked. The default suits the model.
    executor
        A `concurrent.futures` executor or a Dask client to spread the rows over, which pays for slow models.
    _context
        A `ContextCupy` makes the binary-collision sums on the GPU.

    >>> import xcool
    >>> plasma = xcool.ElectronPlasma(density=1e12, temp_perp=0.11, temp_long=1e-4, magnetic_field=0.1)
    >>> table = ForceTable(xcool.BinaryCollision(), plasma, charge=6)
    >>> table.error(num_points=50).worst < 1e-3
    True
    """

    includes_field_errors = True

    plasma: ElectronPlasma
    charge: float
    #: The model that was tabulated. None after loading, if that model was not one of xcool's.
    model: ForceModel | None
    _cells: Cells
    _v_perp: Array
    _v_long: Array
    _values: Array
    _polynomials: Any
    #: The options that make this table again from its model. None if it was loaded.
    _options: dict[str, float] | None

    def __init__(
        self,
        model: ForceModel,
        plasma: ElectronPlasma,
        charge: float,
        *,
        v_min: float | None = None,
        v_max: float | None = None,
        points_per_decade: float | None = None,
        executor: Any = None,
        _context: Any = None,
    ) -> None:
        check_conditions(plasma, charge)
        plasma = relevant_plasma(check_model(model), plasma)
        slowest, fastest = model._table_range(plasma)
        density = model.points_per_decade if points_per_decade is None else points_per_decade
        options = {
            "v_min": number("v_min", slowest if v_min is None else v_min, above=0),
            "v_max": number("v_max", fastest if v_max is None else v_max, above=0, at_most=2.0**28),
            "points_per_decade": number("points_per_decade", density, above=0, at_most=128),
        }
        cells = Cells.covering(options["v_min"], options["v_max"], plasma.v_th_min)
        v_perp, v_long = cells.nodes(options["points_per_decade"], model._perp_share)
        if executor is None:
            values = model._friction_grid(plasma, charge, v_perp, v_long, array_library(_context))
        else:
            row = functools.partial(model._friction_grid, plasma, charge, v_long=v_long)
            rows = tqdm(as_executor(executor).map(row, v_perp[:, None]), "Table rows", total=v_perp.size, delay=2)
            values = np.concatenate(list(rows), axis=1)
        if not np.isfinite(values).all():
            _, i, j = np.argwhere(~np.isfinite(values))[0]
            raise ValueError(
                f"{type(model).__name__} gives no finite force at v_perp={v_perp[i]:g}, v_long={v_long[j]:g} m/s"
            )
        self._fill(plasma, float(charge), model, cells, v_perp, v_long, values, options)

    def _fill(
        self,
        plasma: ElectronPlasma,
        charge: float,
        model: ForceModel | None,
        cells: Cells,
        v_perp: Array,
        v_long: Array,
        values: Array,
        options: dict[str, float] | None,
    ) -> None:
        vars(self).update(plasma=plasma, charge=charge, model=model, _cells=cells, _options=options)
        vars(self).update(_v_perp=v_perp, _v_long=v_long, _values=values)
        vars(self).update(_polynomials=cells.polynomials(v_perp, v_long, values))

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError(f"cannot set {name}: a ForceTable never changes; make a new one")

    def __repr__(self) -> str:
        return f"ForceTable({self.model!r}, {self.plasma!r}, charge={self.charge:g})"

    @property
    def nbytes(self) -> int:
        """The memory that the table takes."""
        return self._polynomials.nbytes + self._values.nbytes

    def force(self, plasma: ElectronPlasma, charge: float, v_perp: Any, v_long: Any) -> tuple[Array, Array]:
        """Return (F⊥, F∥) in eV/m. `plasma` and `charge` must be the table's own, to 0.1 %."""
        across, along = ion_arguments(plasma, charge, v_perp, v_long)
        scale = density_ratio(self.plasma, self.charge, plasma, charge)
        friction = scale * self._friction(across.ravel() ** 2, along.ravel() ** 2).reshape(2, *across.shape)
        return friction[0] * across, friction[1] * along

    def _friction(self, perp_squared: Array, long_squared: Array) -> Array:
        return self._cells.friction(self._polynomials, perp_squared, long_squared)

    def error(self, num_points: int = 500, seed: int = 0, model: ForceModel | None = None) -> TableError:
        """Measure the interpolation error against the model, at velocities spread evenly in ln v."""
        model = model or self.model
        if model is None:
            raise ValueError("this table was made from a model that its file cannot hold; pass it as model=")
        size = (2, whole("num_points", num_points, at_least=1, at_most=10**6))
        low, high = math.log(self._v_perp[0]), math.log(self._v_long[-1])
        velocities = np.exp(np.random.default_rng(seed).uniform(low, high, size))
        exact = np.array(model.force(self.plasma, self.charge, *velocities))
        miss = np.hypot(*(self.force(self.plasma, self.charge, *velocities) - exact))
        relative = miss / np.maximum(np.hypot(*exact), np.finfo(float).tiny)
        return TableError(*map(float, np.quantile(relative, [0.5, 0.99, 1.0])))

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the table with its conditions, as JSON (docs/formats.md)."""
        write_text(path, json.dumps(self._to_dict()), overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "ForceTable":
        """Read what `save` wrote."""
        content = read_json(path, 64 * MEGABYTE)
        try:
            return cls._from_dict(content)
        except KeyError as error:
            raise ValueError(f"{path}: the table has no entry {error}") from None
        except (ValueError, TypeError, AttributeError) as error:
            raise ValueError(f"{path}: {error}") from None

    def _to_dict(self) -> dict[str, Any]:
        return {
            "format": _FORMAT,
            "version": _VERSION,
            **conditions_to_dict(self.plasma, self.charge),
            "model": recipe(self.model),
            "v_perp": self._v_perp.tolist(),
            "v_long": self._v_long.tolist(),
            "f_perp": (self._values[0] * self._v_perp[:, None]).tolist(),
            "f_long": (self._values[1] * self._v_long).tolist(),
        }

    @classmethod
    def _from_dict(cls, content: dict[str, Any]) -> "ForceTable":
        check_version(content, _FORMAT, _VERSION)
        plasma, charge = conditions_from_dict(content)
        v_perp, v_long, f_perp, f_long = (array(k, content[k]) for k in ("v_perp", "v_long", "f_perp", "f_long"))
        for name, nodes in (("v_perp", v_perp), ("v_long", v_long)):
            if nodes.ndim != 1 or nodes.size < 4 or (np.diff(nodes, prepend=0) <= 0).any():
                raise ValueError(f"{name} must hold at least 4 positive velocities in ascending order")
        if not f_perp.shape == f_long.shape == (v_perp.size, v_long.size):
            raise ValueError(f"f_perp and f_long must each have {v_perp.size} rows of {v_long.size} forces")
        cells = Cells.covering(v_perp[0] * (1 + 1e-9), v_perp[-1] * (1 - 1e-9), plasma.v_th_min)
        if not math.isclose(v_long[-1] ** 2 + cells.offset, cells.top, rel_tol=1e-6):
            raise ValueError(f"v_long ends at {v_long[-1]:g} m/s, short of the table's range")
        model = from_recipe(content["model"]) if content["model"] else None
        values = np.array([f_perp / v_perp[:, None], f_long / v_long])
        table = cls.__new__(cls)
        table._fill(plasma, charge, model, cells, v_perp, v_long, values, None)
        return table


def relevant_plasma(model: ForceModel, plasma: ElectronPlasma) -> ElectronPlasma:
    """The plasma without what makes no difference to the model's table."""
    if plasma.field_error_velocity and not model.includes_field_errors:
        raise ValueError(
            f"{type(model).__name__} would ignore the field errors (magnetic_field_ratio). Use "
            "plasma.field_error_velocity in its force and set includes_field_errors = True"
        )
    time = plasma.interaction_time if model._uses_interaction_time() else math.inf
    return replace(plasma, magnetic_field=abs(plasma.magnetic_field), interaction_time=time)
