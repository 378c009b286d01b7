"""Makes our elements native: known to `xt.load` and `env.new`, and compiled through the cache.

Lines without our elements take Xsuite's own paths, unchanged.
"""

import functools
from typing import Any

import xobjects as xo
import xtrack as xt

from xcool._xsuite import kernel_cache

_CACHED_OPTIONS = ("sources", "specialize", "apply_to_source", "extra_classes", "extra_headers", "extra_compile_args")


def register(*elements: Any, internal: tuple[Any, ...] = ()) -> None:
    """`internal` elements are compiled like the others, but never stored or named by a user."""
    xt.line.element_classes += elements
    xt.line._ALLOWED_ELEMENT_TYPES_IN_NEW.extend(elements)
    xt.line._ALLOWED_ELEMENT_TYPES_DICT.update({cls.__name__: cls for cls in elements})
    ours = {cls._XoStruct for cls in elements + internal if cls.allow_track}
    _cache_cpu_kernels(ours)
    _widen_trackers(ours)
    _resolve_named_particles()


def _cache_cpu_kernels(ours: set[Any]) -> None:
    @functools.wraps(kernel_cache.build_uncached)
    def build_kernels(context: Any, kernel_descriptions: dict[str, Any], *args: Any, **options: Any) -> Any:
        defaults = {"compile": True, "containing_dir": ".", "compiler_language": "c"}
        unusual = any(
            value != defaults[name] if name in defaults else value
            for name, value in options.items()
            if name not in _CACHED_OPTIONS
        )
        if args or unusual or xo.settings.force_kernel_compilation or ours.isdisjoint(options.get("extra_classes", ())):
            return kernel_cache.build_uncached(context, kernel_descriptions, *args, **options)
        if "track_line" in kernel_descriptions:
            kernel_descriptions = {"track_line": kernel_descriptions["track_line"]}
        return kernel_cache.build(context, kernel_descriptions, **options)

    xo.ContextCpu.build_kernels = build_kernels


def _widen_trackers(ours: set[Any]) -> None:
    """Give each tracker all our elements, drifts and markers, so that more lines share one compilation."""
    original = xt.Tracker._compile_kernel_from_classes.__func__
    common = ours | {xt.Drift._XoStruct, xt.Marker._XoStruct}

    @functools.wraps(original)
    def compile_tracker(cls: Any, context: Any, config: Any, tracker_element_classes: Any, **options: Any) -> Any:
        if not ours.isdisjoint(tracker_element_classes):
            tracker_element_classes = list(common.union(tracker_element_classes))
            if isinstance(context, xo.ContextPyopencl):
                # PoCL makes `length` a macro, and xtrack's LineSegmentMap has a variable of that name.
                options["extra_headers"] = [*options.get("extra_headers", ()), "#undef length"]
        return original(cls, context, config, tracker_element_classes, **options)

    xt.Tracker._compile_kernel_from_classes = classmethod(compile_tracker)


def _resolve_named_particles() -> None:
    """Let `env.new` and `env.set` take a particle's name for a cooler's `particle_ref`, as they do for a line's."""

    def resolving(method: Any) -> Any:
        @functools.wraps(method)
        def wrapper(env: Any, name: Any, *args: Any, **options: Any) -> Any:
            particle = options.get("particle_ref")
            kind = args[0] if args else options.get("prototype", name)
            if particle is not None and isinstance(kind, str | type):
                element = env._element_dict.get(kind) or xt.line._ALLOWED_ELEMENT_TYPES_DICT.get(kind, kind)
                if isinstance(particle, str) and "particle_ref" in getattr(element, "_noexpr_fields", ()):
                    if particle not in env._particles:
                        raise ValueError(f"particle_ref is {particle!r}, but the environment has no such particle")
                    options["particle_ref"] = env._particles[particle]
            return method(env, name, *args, **options)

        return wrapper

    xt.Environment.new, xt.Environment.set = resolving(xt.Environment.new), resolving(xt.Environment.set)
