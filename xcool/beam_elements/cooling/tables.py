"""The tables that a cooler's settings call for. Those of our own models are kept for reuse."""

import functools
from typing import Any

import numpy as np

from xcool._warnings import warn
from xcool._xsuite.contexts import array_library
from xcool.beam_elements.cooling.settings import Settings
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.exact.nonlinear import NonlinearCollision, stored_table
from xcool.forces.model import ForceModel
from xcool.forces.plasma import ElectronPlasma
from xcool.tabulation.betacool import BetacoolTable
from xcool.tabulation.conditions import density_ratio
from xcool.tabulation.diffusion_table import DiffusionTable
from xcool.tabulation.force_table import ForceTable, data_of, relevant_plasma
from xcool.tabulation.kept import kept_table
from xcool.tabulation.recipes import ANALYTIC
from xcool.tabulation.thinning import Thinning


@functools.lru_cache(maxsize=8)
def _analytic_table(model: ForceModel, plasma: ElectronPlasma, charge: float, context: Any) -> ForceTable:
    return kept_table(model, plasma, charge, context)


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
    data = data_of(table)
    if "diffusion" not in data.derived:
        data.derived["diffusion"] = DiffusionTable(data, array_library(context))
    return data.derived["diffusion"]


def thinning(settings: Settings, table: ForceTable) -> Thinning | None:
    """None if every ion meets the peak density or none, or if nothing tells how the force depends on it."""
    data = data_of(table)
    if not settings.thins:
        return None
    if "thinning" not in data.derived:
        known = data.model is not None and not isinstance(data.model, ForceTable | BetacoolTable)
        data.derived["thinning"] = Thinning.of_friction(data) if known else None
    return data.derived["thinning"]


def charge_error(settings: Settings, charge_ratio: float) -> float:
    """The worst relative error of the table's F∥ for another charge, from 1 to 100 thermal velocities."""
    model, plasma, charge = settings.source_model, settings.plasma, settings.particle_ref.q0
    model = model if model and type(model) in ANALYTIC else BinaryCollision()
    v = plasma.v_th_long * np.array([1, 3, 10, 100])
    own, other = (model.force(plasma, charge * ratio, v, v)[1] / ratio**2 for ratio in (1, charge_ratio))
    return float(np.max(np.abs(own - other) / np.maximum(np.abs(other), 1e-300)))
