"""The diffusion tensor, tabulated on the cells of a force table."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from xcool._checks import Array
from xcool.forces.model import ForceModel, table_plan
from xcool.forces.plasma import ElectronPlasma
from xcool.tabulation.cells import Cells

_POINTS_PER_DECADE = 14


@dataclass(frozen=True, eq=False)
class DiffusionTable:
    """Six components that all fall as 1/v. With U² = v⊥² + v∥² + the cells' offset they are:

    D along v⊥, D across v⊥ and B, D∥∥, U² D⊥∥/(v⊥v∥), v⊥ (∇·D)⊥ and U² (∇·D)∥/v∥.
    """

    cells: Cells
    corners: Any

    @classmethod
    def build(
        cls, model: ForceModel, plasma: ElectronPlasma, charge: float, cells: Cells, xp: Any = np
    ) -> "DiffusionTable":
        v_perp, v_long = cells.nodes(_POINTS_PER_DECADE)
        grid = table_plan(model, plasma).diffusion_grid
        assert grid, "a cooler's settings allow diffusion only with a model that has it"
        values = grid(plasma, charge, v_perp, v_long, xp)
        values[[3, 5]] *= np.add.outer(v_perp**2, v_long**2 + cells.offset)
        values[4] *= v_perp[:, None] ** 2
        return cls(cells, cells.corners(v_perp, v_long, values))

    def lookup(self, perp_squared: Array, long_squared: Array) -> Array:
        """The components of `gaussian_sums.diffusion_coefficients`, for flat arrays of velocities."""
        values = self.cells.diffusion(self.corners, perp_squared, long_squared)
        values[[3, 5]] /= perp_squared + long_squared + self.cells.offset
        values[4] /= np.maximum(perp_squared, 1e-30)
        return values
