"""The bare ring of a machine file: one map made from a few numbers, or a lattice that xtrack loads."""

import math
from pathlib import Path
from typing import Any

import xtrack as xt

from xcool._checks import choice
from xcool._files.text import MEGABYTE, read_json, read_text
from xcool._xsuite.lines import quiet
from xcool.beam_elements.reference import Reference

_MAX_BYTES = 256 * MEGABYTE


def one_turn_map(ring: dict[str, Any], ion: Reference) -> xt.LineSegmentMap:
    compaction = ring.get("gamma_tr", ring["qx"]) ** -2
    voltage = ring.get("rf_voltage", 0.0)
    return xt.LineSegmentMap(
        length=ring["circumference"],
        **{name: ring.get(name, 0.0) for name in ("qx", "qy", "betx", "bety", "dx")},
        longitudinal_mode="nonlinear",
        momentum_compaction_factor=compaction,
        voltage_rf=voltage,
        frequency_rf=ring["rf_harmonic"] * ion.speed / ring["circumference"] if voltage else 0.0,
        phase_rf=math.pi if compaction > ion.gamma**-2 else 0.0,
    )


def load_lattice(path: Path, name: str | None) -> xt.Line:
    """Load MAD-X or Xsuite JSON. The elements keep their values; knobs are dropped, as they are code."""
    if path.suffix.lower() == ".json":
        content = read_json(path, _MAX_BYTES)
    elif path.suffix.lower() in (".madx", ".mad", ".seq"):
        content = read_text(path, _MAX_BYTES)
    else:
        raise ValueError(f"ring.lattice must be a .json, .madx or .seq file, got {path.name!r}; xcool runs no scripts")
    try:
        with quiet():
            lines = (
                _from_json(content) if path.suffix.lower() == ".json" else xt.load(string=content, format="madx").lines
            )
    except Exception as error:  # xtrack's parsers raise many classes
        cause = str(error).strip().split("\n")[0]
        raise ValueError(f"xtrack cannot load {path}: {type(error).__name__}: {cause}") from error
    by_name = {key.lower(): lines[key] for key in lines.keys()}  # noqa: SIM118 (not always a dict)
    if name is None and len(by_name) != 1:
        raise ValueError(f"{path} holds the lines {', '.join(by_name) or '(none)'}; choose one with ring.line")
    line = (
        next(iter(by_name.values()))
        if "" in by_name or name is None
        else by_name[choice("ring.line", name.lower(), by_name)]
    )
    # A line from a MAD-X LINE cannot be copied or saved until it is rebuilt.
    elements = {key: element for key, element in line.env.elements.items()}
    return xt.Line(elements=elements, element_names=list(line.element_names))


def _from_json(content: dict[str, Any]) -> dict[str, xt.Line]:
    """Only elements and their order: xtrack would pass the expressions in the rest to `eval`."""
    content = content.get("line", content)
    orders = {key: line["element_names"] for key, line in content.get("lines", {"": content}).items()}
    plain = xt.Line.from_dict(
        {"elements": content["elements"], "element_names": next(iter(orders.values()))}, with_progress=False
    )
    return {key: xt.Line(env=plain.env, element_names=names) for key, names in orders.items()}
