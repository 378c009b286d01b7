"""The tables that a cooler's settings call for. Those of our own models are kept for reuse."""

import functools
from typing import Any

import numpy as np

from xcool._warnings import warn
from xcool._xsuite.contexts import array_library
from xcool.beam_elements.cooling.settings import Settings
from xcool.forces.exact.nonlinear import NonlinearCollision, stored_table
from xcool.forces.model import ForceModel
from xcool.forces.plasma import ElectronPlasma
from xcool.tabulation.conditions import density_ratio
from xcool.tabulation.diffusion_table import DiffusionTable
from xcool.tabulation.force_table import ForceTable, data_of, relevant_plasma
from xcool.tabulation.recipes import ANALYTIC

_diffusion_table = functools.lru_cache(maxsize=4)(DiffusionTable.build)


@functools.lru_cache(maxsize=8)
def _analytic_table(model: ForceModel, plasma: ElectronPlasma, charge: float, context: Any) -> ForceTable:
    return ForceTable(model, plasma, charge, _context=context)


def force_table(settings: Settings, context: Any = None) -> ForceTable:
    model, plasma, charge = settings.model, settings.plasma, settings.particle_ref.q0
    if isinstance(model, ForceTable):
        density_ratio(model.plasma, model.charge, plasma, charge)
        return _checked(model)
    if type(model) in ANALYTIC:
        context = None if array_library(context) is np else context
        return _analytic_table(model, relevant_plasma(model, plasma), charge, context)
    stored = stored_table(model) if type(model) is NonlinearCollision else None
    if stored and (stored.model, stored.plasma, stored.charge) == (model, relevant_plasma(model, plasma), charge):
        return stored
    return _checked(ForceTable(model, plasma, charge))


def _checked(table: ForceTable) -> ForceTable:
    values = data_of(table).values
    if np.mean(values[1] > 0) > 0.9 or (values >= 0).all() and values.any():
        warn(
            "the cooler's force pushes ions away from the electrons' velocity nearly everywhere, so it heats; "
            "is its sign wrong? Friction is negative, in a table as in a model"
        )
    return table


def diffusion_table(table: ForceTable, context: Any = None) -> DiffusionTable:
    assert table.model, "Settings allows no diffusion without a model"
    return _diffusion_table(table.model, table.plasma, table.charge, data_of(table).cells, array_library(context))
