"""What a user's job does, as text that changes when its code does."""

import functools
import inspect
import types
from typing import Any

import numpy as np


def code_of(thing: Any, seen: frozenset[int] = frozenset()) -> str:
    """A job's instructions, with the plain values and the functions of its own module that they use."""
    if isinstance(thing, types.CodeType):
        return repr([thing.co_code, thing.co_names, [code_of(each) for each in thing.co_consts]])
    if isinstance(thing, functools.partial):
        return code_of([thing.func, thing.args, thing.keywords], seen)
    if isinstance(thing, types.FunctionType) and id(thing) not in seen:
        used = inspect.getclosurevars(thing)
        own = {
            k: v
            for k, v in {**used.globals, **used.nonlocals}.items()
            if not callable(v) or getattr(v, "__module__", "") == thing.__module__
        }
        return code_of([thing.__code__, thing.__defaults__, own], seen | {id(thing)})
    if isinstance(thing, dict | list | tuple | frozenset) and id(thing) not in seen:
        parts = [code_of(each, seen | {id(thing)}) for each in (thing.items() if isinstance(thing, dict) else thing)]
        return repr(sorted(parts) if isinstance(thing, frozenset) else parts)
    if isinstance(thing, np.ndarray | np.generic):
        return repr(thing.tolist())
    return repr(thing) if isinstance(thing, int | float | str | bytes | None) else ""
