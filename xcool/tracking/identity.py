"""All that a run's result depends on, as plain data that a checkpoint must agree with."""

import dataclasses
import hashlib
from typing import Any

import numpy as np

from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import expressions_of, live_values
from xcool.beam_elements.moments import Moments
from xcool.optics.line_optics import summary
from xcool.optics.linearity import after_a_turn
from xcool.optics.roles import Role
from xcool.rates.ring_model import RingModel
from xcool.tracking.cycles.stage import Plateau
from xcool.tracking.options import Options
from xcool.tracking.run import Run

_NO_PARAMETERS = ("version", "turns_per_pass", "extra", "prototype")


def _parameters(label: str, elements: list[Any]) -> dict[str, Any]:
    return {
        f"{label} {i}'s {name}": value
        for i, element in enumerate(elements, start=1)
        for name, value in element.to_dict().items()
        if name not in _NO_PARAMETERS and (name[0] != "_" or name == "__class__")
    }


def _plain(value: Any) -> Any:
    if isinstance(value, dict):
        return {name: _plain(each) for name, each in value.items()}
    return np.asarray(value).tolist() if isinstance(value, np.ndarray | np.generic) else value


def _of_ring(ring: RingModel, beam: Moments) -> dict[str, Any]:
    optics, line = ring.optics, ring.line
    others = optics.places_of(Role.MATTER, Role.BARRIER, Role.KICK, Role.RF, Role.APERTURE, Role.UNSCALED)
    elements = [optics.bare.wholes[i] for i in others if hasattr(optics.bare.wholes[i], "to_dict")]
    knobs = repr(expressions_of(line) if line.enable_time_dependent_vars else None)
    return {
        "circumference and tunes": [optics.circumference, *(round(tune, 5) for tune in optics.tunes)],
        "optics": summary(optics),
        "nonlinear optics": (after_a_turn(optics, beam).ravel() + 50).tolist(),
        "slip": optics.slip + 1e-3 * optics.circumference,  # so that a relative tolerance suits transition too
        "ion": dataclasses.asdict(ring.ion),
        "acceptance": dataclasses.asdict(ring.acceptance) if ring.acceptance else None,
        "elements": [role.name for role in optics.roles if role is not Role.MAGNET],
        "time-dependent knobs": hashlib.sha256(knobs.encode()).hexdigest()[:16],
        **_plain(_parameters("element", elements)),
    }


def _of_run(run: Run) -> dict[str, Any]:
    species = [float(live_values(run.particles, name).mean()) for name in ("chi", "charge_ratio")]
    return dataclasses.asdict(run.options) | {
        "number of particles": capacity_of(run.particles),
        "starting beam": list(run.start.rms),
        "starting centre and species": [*np.arcsinh(1e3 * run.start.mean) + 50, *species],
        "sweeping": bool(run.working.sweep),
        **_of_ring(run.ring, run.start),
        **_parameters("cooler", [site.cooler for site in run.working.sites]),
    }


def of_cycle(first: Run, plateaus: list[Plateau], options: Options) -> dict[str, Any]:
    """Before its first stage has tracked."""
    content = _of_run(first) | {"number of stages": len(plateaus), "records": options.num_records}
    for i, (stage, ring, start, _) in enumerate(plateaus[1:], start=2):
        own: dict[str, Any] = {"start": start, "duration": stage.duration, "adiabatic": stage.adiabatic}
        own |= {"injection": dataclasses.asdict(stage.injection) if stage.injection else None}
        own |= _of_ring(ring, first.start) | _parameters("cooler", [site.cooler for site in ring.sites])
        content |= {f"stage {i}'s {name}": value for name, value in own.items()}
    return content
