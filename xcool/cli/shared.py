"""What the commands share: the machine, changes to it, and where results go."""

import argparse
import itertools
import re
import tomllib
from pathlib import Path
from typing import Any

from xcool._files.writing import check_writable
from xcool._xsuite.contexts import CONTEXT_NAMES
from xcool.machines.machine import Machine, case_of, load_machine
from xcool.rates.ring import Ring, model_of

#: Flags that are short for `--set`.
_SHORTCUTS = {
    "model": "cooler.model",
    "current": "cooler.current",
    "num_ions": "beam.num_ions",
    "time": "run.time",
    "scattering": "run.scattering",
    "tracking": "run.tracking",
    "accuracy": "run.accuracy",
    "num_particles": "run.num_particles",
}


def add_shared_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("machine", help="ESR, ESR-fitted, LEIR, ELENA, AD, or a TOML file")
    parser.add_argument("--model", metavar="NAME", help="binary_collision, nonlinear or parkhomchuk")
    parser.add_argument("--current", type=float, metavar="A", help="the electron current")
    parser.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="change any key, as in cooler.diffusion=true"
    )
    parser.add_argument("-o", "--output", metavar="NAME", help="for the files; by default a free name in this folder")
    parser.add_argument("--overwrite", action="store_true", help="replace files that exist")
    parser.add_argument("--traceback", action="store_true", help="show where an error comes from")


def add_context_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--context", choices=CONTEXT_NAMES, default="cpu", help="where to compute (default: cpu)")


def _value(text: str) -> Any:
    for parse in (lambda: tomllib.loads(f"value = {text}")["value"], lambda: float(text)):
        try:
            return parse()
        except ValueError:
            continue
    return {"true": True, "false": False}.get(text.lower(), text)


def machine_from(arguments: argparse.Namespace) -> Machine:
    changes = {key: value for flag, key in _SHORTCUTS.items() if (value := getattr(arguments, flag, None)) is not None}
    for setting in arguments.set:
        key, equals, text = setting.partition("=")
        if not equals:
            raise ValueError(f"--set needs KEY=VALUE, got {setting!r}")
        changes[key.strip()] = _value(text.strip())
    return load_machine(arguments.machine).replace(changes)


def output_paths(arguments: argparse.Namespace, machine: Machine, what: str, *suffixes: str) -> list[Path]:
    """One path for each suffix, checked before the work starts."""
    if arguments.output:
        stem = arguments.output
        stem = stem.removesuffix(Path(stem).suffix) if Path(stem).suffix in suffixes else stem
        if Path(stem).is_dir():
            raise IsADirectoryError(f"--output names the files, and {stem} is a folder; try {Path(stem) / what}")
    else:
        base = re.sub(r"[^\w-]+", "_", machine.name.lower())[:60] + "_" + what
        stems = itertools.chain([base], (f"{base}_{number}" for number in itertools.count(2)))
        stem = next(
            s for s in stems if arguments.overwrite or not any(Path(s + suffix).exists() for suffix in suffixes)
        )
    try:
        return [check_writable(stem + suffix, arguments.overwrite) for suffix in suffixes]
    except FileExistsError as error:
        raise FileExistsError(f"{error} with --overwrite") from None


def ion_label(machine: Machine) -> str:
    return machine.get("beam.label", f"Z = {machine['beam.charge']:g}")


def heading(machine: Machine) -> str:
    settings = case_of(machine).settings
    return f"{machine.name}: {ion_label(machine)}, {settings.current:g} A, {type(settings.model).__name__}"


def ring_of(machine: Machine) -> Ring:
    """Also prints its tunes."""
    ring = Ring(machine.line())
    optics = model_of(ring).optics
    qx, qy = optics.whole_tunes
    coupled = ", coupled" if optics.start.coupled else ""
    print(
        f"Tunes {qx:.4f} and {qy:.4f}{coupled}" + (f", synchrotron tune {optics.tunes[2]:.3g}" if optics.bets else ""),
        flush=True,
    )
    return ring


def report_written(paths: list[Path]) -> None:
    print(f"Wrote {' and '.join(map(str, paths))}")
