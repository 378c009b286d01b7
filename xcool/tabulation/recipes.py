"""Our models as plain data, from which a file can make them again without running anything in it."""

import dataclasses
from typing import Any

from xcool._checks import choice
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.exact.nonlinear import NonlinearCollision
from xcool.forces.exact.trajectories import Trajectories
from xcool.forces.model import ForceModel
from xcool.forces.parkhomchuk import Parkhomchuk

MODELS: dict[str, Any] = {cls.__name__: cls for cls in (BinaryCollision, NonlinearCollision, Parkhomchuk, Trajectories)}
#: The models whose tables are quick to make again, and which the kernel can also evaluate directly.
ANALYTIC = (BinaryCollision, Parkhomchuk)


def recipe(model: Any) -> dict[str, Any] | None:
    """All the model's parameters, defaults too. None for a user's model, and for a subclass of ours."""
    if type(model) not in MODELS.values():
        return None
    names = [field.name for field in dataclasses.fields(model) if not field.name.startswith("_")]
    return {"name": type(model).__name__} | {name: getattr(model, name) for name in names}


def from_recipe(content: dict[str, Any]) -> ForceModel:
    options = dict(content)
    return MODELS[choice("the model's name", options.pop("name", None), MODELS)](**options)


def check_model(model: Any) -> ForceModel:
    """Accept a model only if it cannot change behind its table's back."""
    if isinstance(model, type) and issubclass(model, ForceModel):
        raise TypeError(f"model must be an instance: write {model.__name__}(), with the brackets")
    if not isinstance(model, ForceModel):
        raise TypeError(f"model must be a ForceModel, such as xcool.BinaryCollision(), got {model!r:.80}")
    if vars(model) and type(model).__setattr__ is object.__setattr__:
        raise TypeError(
            f"{type(model).__name__} has parameters that can change, which would leave its table stale; "
            "declare it with @dataclass(frozen=True)"
        )
    return model
