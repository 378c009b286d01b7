"""The keys of a machine file, and their checks. docs/machine-file.md describes each."""

import dataclasses
import tomllib
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

from xcool._checks import charge_number, choice, nearest, number, whole
from xcool._files.text import MEGABYTE, read_text
from xcool.beam_elements.cooling.profiles import PROFILES, ElectronBunches, RadialProfile
from xcool.beam_elements.cooling.settings import Settings
from xcool.forces.binary_collision import BinaryCollision
from xcool.forces.exact.nonlinear import NonlinearCollision
from xcool.forces.parkhomchuk import Parkhomchuk
from xcool.tabulation.betacool import read_betacool
from xcool.tabulation.force_table import ForceTable
from xcool.tracking.options import SCATTERINGS, TRACKINGS

VERSION = 2
MODELS: dict[str, Any] = {
    "binary_collision": BinaryCollision,
    "nonlinear": NonlinearCollision,
    "parkhomchuk": Parkhomchuk,
}
_FILE_MODELS: dict[str, Any] = {"table": ForceTable.load, "betacool": read_betacool}
_SMOOTH_RING = ("circumference", "qx", "qy", "betx", "bety")


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise TypeError(f"{name} must be text in quotes, got {value!r}")
    return value


def _word(options: Iterable[str]) -> Callable[[str, Any], str]:
    return lambda name, value: choice(name, _text(name, value).lower(), options)


def _files(name: str, value: Any) -> str | list[str]:
    if isinstance(value, list | tuple) and value:
        return [_text(name, each) for each in value]
    return _text(name, value)


def _variables(name: str, table: Any, prefix: str = "") -> dict[str, float]:
    """TOML makes a table of a name with a dot in it, and MAD-X names often have one."""
    if not isinstance(table, dict):
        raise TypeError(f"{name} must be a table, such as {{ kqf = 0.3 }}, got {table!r}")
    values: dict[str, float] = {}
    for key, value in table.items():
        whole_name = prefix + key.lower()
        nested = isinstance(value, dict)
        values |= (
            _variables(name, value, whole_name + ".") if nested else {whole_name: number(f"{name}.{whole_name}", value)}
        )
    return values


def _scattering_optics(name: str, table: Any) -> dict[str, float]:
    values = _known(f"{name}.", table, ("cells", "betx", "bety", "dx", "dpx"))
    if set(values) != {"cells"} and ("cells" in values or not {"betx", "bety"} <= set(values)):
        raise ValueError(
            f"{name} needs either cells, or betx and bety with dx and dpx; got {', '.join(values) or 'none'}"
        )
    return {key: number(f"{name}.{key}", value, above=None if key[0] == "d" else 0) for key, value in values.items()}


_positive, _not_negative = partial(number, above=0), partial(number, at_least=0)
_spread = partial(number, above=0, at_most=0.1)

_SECTIONS: dict[str, dict[str, Callable[[str, Any], Any]]] = {
    "beam": {
        "label": _text,
        "charge": lambda _, value: charge_number(value),
        "mass": partial(number, at_least=1e8),  # lighter than a muon: surely not in eV
        "gamma": partial(number, above=1),
        "kinetic_energy": _positive,
        "p0c": _positive,
        "num_ions": _not_negative,
        **dict.fromkeys(("gemitt_x", "gemitt_y", "sigma_delta"), _spread),
    },
    "ring": {
        **dict.fromkeys((*_SMOOTH_RING, "gamma_tr"), _positive),
        "dx": number,
        "scattering": _scattering_optics,
        "rf_voltage": _not_negative,
        "rf_harmonic": partial(whole, at_least=1),
        "lattice": _files,
        "variables": _variables,
        "line": _text,
        "cooler_at": lambda name, value: value if isinstance(value, str) else _not_negative(name, value),
    },
    # The cooler's own checks judge these, when the machine is made.
    "cooler": {
        name: lambda _, value: value
        for name in Settings.__dataclass_fields__
        if name not in ("particle_ref", "turns_per_pass", "record_flag")
    },
    "run": {
        "time": _positive,
        "coulomb_log": _positive,
        "num_particles": partial(whole, at_least=10, at_most=10**9),
        "scattering": _word(SCATTERINGS),
        "tracking": _word(TRACKINGS),
        "accuracy": partial(number, at_least=1e-4, at_most=0.3),
    },
    "measured": {"force": _text, "equilibrium": _text, "sigma_perp": _positive},
}
_REQUIRED = {
    "beam": ("charge", "mass", "num_ions", "gemitt_x", "gemitt_y", "sigma_delta"),
    "cooler": ("current", "length", "radius_e_beam", "temp_perp", "temp_long", "magnetic_field"),
}


def read(path: Path) -> dict[str, Any]:
    try:
        return tomllib.loads(read_text(path, MEGABYTE).replace("\xa0", " "))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ValueError(f"{path} is not valid TOML: {error}") from None


def _known(where: str, table: Any, keys: Iterable[str]) -> dict[str, Any]:
    """The table with its keys in lower case, if each is known."""
    if not isinstance(table, dict):
        raise TypeError(f"{where.rstrip('.')} must be a [section], got {table!r}")
    result, keys = {}, list(keys)
    for key, value in table.items():
        if key.lower() not in keys:
            homes = [section for section, checks in _SECTIONS.items() if key.lower() in checks]
            hint = f"it belongs under [{homes[0]}]" if homes else nearest(key, keys)
            raise ValueError(f"unknown key {where + key!r}; {hint}")
        if key.lower() in result:
            raise ValueError(f"{where}{key.lower()} is given twice")
        result[key.lower()] = value
    return result


def check(content: dict[str, Any]) -> dict[str, Any]:
    """Return the content with every section present and each value checked."""
    content = _known("", content, ("version", "name", *_SECTIONS))
    if whole("version", content.setdefault("version", 1), at_least=1) > VERSION:
        raise ValueError(f"version is {content['version']}, and this xcool reads up to {VERSION}; upgrade xcool")
    if not _text("name", content["name"]).strip():
        raise ValueError("name is empty; leave it out to use the file's name")
    for section, checks in _SECTIONS.items():
        values = _known(f"{section}.", content.get(section, {}), checks)
        content[section] = {key: checks[key](f"{section}.{key}", value) for key, value in values.items()}
    ring = content["ring"]
    required = _REQUIRED | {"ring": ("cooler_at",) if "lattice" in ring else _SMOOTH_RING}
    missing = [f"{section}.{key}" for section, keys in required.items() for key in keys if key not in content[section]]
    if missing:
        raise ValueError(f"missing: {', '.join(missing)}")
    if len(energies := {"gamma", "kinetic_energy", "p0c"} & set(content["beam"])) != 1:
        raise ValueError(f"give one of beam.gamma, beam.kinetic_energy and beam.p0c, got {sorted(energies) or 'none'}")
    for key in ring:
        if (key in ("lattice", "line", "variables", "cooler_at")) != ("lattice" in ring):
            raise ValueError(f"ring.{key} has no meaning {'with' if 'lattice' in ring else 'without'} ring.lattice")
    if "cells" in ring.get("scattering", {}):
        number("ring.scattering.cells", ring["scattering"]["cells"], above=2 * max(ring["qx"], ring["qy"]), at_most=1e4)
    if ring.get("rf_voltage") and not {"rf_harmonic", "gamma_tr"} <= set(ring):
        raise ValueError("ring.rf_voltage needs ring.rf_harmonic and ring.gamma_tr")
    return content


def beside(folder: Path, name: Any) -> Path:
    """A file that the machine file names, also with Windows' backslashes."""
    return folder / _text("file", name).replace("\\", "/")


def _build(where: str, cls: Any, table: dict[str, Any]) -> Any:
    fields = dataclasses.fields(cls)
    options = _known(where, table, [field.name for field in fields])
    for field in fields:
        if field.default is dataclasses.MISSING and field.name not in options:
            raise ValueError(f"missing: {where}{field.name}")
    try:
        return cls(**{key: value.lower() if isinstance(value, str) else value for key, value in options.items()})
    except (TypeError, ValueError) as error:
        raise type(error)(f"{where}{error}") from None


def _variant(where: str, value: Any, tag: str, kinds: Iterable[str]) -> tuple[str, dict[str, Any]]:
    """Split `model = "parkhomchuk"`, or a table with that word under `tag`, into the word and the options."""
    options = {key.lower(): v for key, v in value.items()} if isinstance(value, dict) else {tag: value}
    kind = options.pop(tag, None)
    return choice(f"{where}{tag}", kind.lower() if isinstance(kind, str) else kind, kinds), options


def cooler_parameters(table: dict[str, Any], folder: Path) -> dict[str, Any]:
    """The [cooler] section as keywords of `Cooler`."""
    parameters = dict(table)
    if isinstance(table.get("method"), str):
        parameters["method"] = table["method"].lower()
    if "model" in table:
        kind, options = _variant("cooler.model.", table["model"], "name", [*MODELS, *_FILE_MODELS])
        if kind in MODELS:
            parameters["model"] = _build("cooler.model.", MODELS[kind], options)
        else:
            parameters["model"] = _FILE_MODELS[kind](
                beside(folder, _known("cooler.model.", options, ["file"]).get("file"))
            )
    if "profile" in table:
        kind, options = _variant("cooler.profile.", table["profile"], "shape", PROFILES)
        if kind == "radial" and "file" in options:
            parameters["profile"] = RadialProfile.read(
                beside(folder, _known("cooler.profile.", options, ["file"])["file"])
            )
        else:
            parameters["profile"] = _build("cooler.profile.", PROFILES[kind], options)
    if "bunches" in table:
        parameters["bunches"] = _build("cooler.bunches.", ElectronBunches, table["bunches"])
    return parameters
