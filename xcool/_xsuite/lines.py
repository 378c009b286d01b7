"""Looking into lines and particles, and making working copies of them."""

from typing import Any

import numpy as np
import xobjects as xo
import xtrack as xt

from xcool._xsuite.contexts import write_array

#: The type of a kernel argument that takes `xt.Particles`.
PARTICLE_STRUCT = xt.Particles._XoStruct


def quiet() -> Any:
    """A context in which Xsuite prints nothing."""
    return xo.settings.override(print_mode="suppress")


def elements_of(line: xt.Line) -> list[Any]:
    """The elements in order, with replicas resolved."""
    elements = (line._element_dict[name] for name in line.element_names)
    return [element.resolve(line) if isinstance(element, xt.Replica) else element for element in elements]


def copy_without(line: xt.Line, classes: tuple[type, ...]) -> xt.Line:
    """A copy on the CPU with markers for these elements, which Xsuite's prebuilt kernels can then track."""
    bare = line.copy(_context=xo.context_default)
    for name, element in list(bare._element_dict.items()):
        if isinstance(element, classes):
            bare._element_dict[name] = xt.Marker()
    bare.enable_time_dependent_vars = False
    return bare


def copy_between(line: xt.Line, first: list[Any], last: list[Any], without: tuple[type, ...], context: Any) -> xt.Line:
    """A copy with its knobs and more elements at its ends, ready to track on `context`."""
    copy = line.copy(_context=context)
    copy.enable_time_dependent_vars = False
    for segment in elements_of(copy):
        if isinstance(segment, xt.LineSegmentMap):
            # The map never uses these constant terms, which repeat the tunes. But it takes them for a
            # chromaticity, and then spends half its time on a sine and a cosine for each particle.
            segment._xobject.coeffs_dqx[0] = segment._xobject.coeffs_dqy[0] = 0
    names = [name for name, e in zip(copy.element_names, elements_of(copy), strict=True) if not isinstance(e, without)]
    added = {f"xcool_{i}": element for i, element in enumerate(first + last)}
    for name, element in added.items():
        copy.env.elements[name] = element
    copy.element_names = [*list(added)[: len(first)], *names, *list(added)[len(first) :]]
    copy.build_tracker(_context=context)
    return copy


def context_of(particles: xt.Particles) -> Any:
    return particles._context


def particle_state(particles: xt.Particles) -> dict[str, Any]:
    """Every field, exactly, on the host."""
    host = particles.copy(_context=xo.context_default)._xobject
    values = {field.name: getattr(host, field.name) for field in host._fields}
    return {name: np.array(v.to_nparray() if hasattr(v, "to_nparray") else v) for name, v in values.items()}


def restore_particles(particles: xt.Particles, state: dict[str, Any]) -> None:
    """Undo `particle_state`, into particles of the same capacity."""
    for name in {field.name for field in particles._xobject._fields} & set(state):
        if state[name].ndim:
            write_array(particles, name, state[name])
        else:
            setattr(particles._xobject, name, state[name].item())
