"""Write a BETACOOL file or a JSPEC script as a commented machine file."""

import argparse
import os
from pathlib import Path

from xcool._files.writing import write_text
from xcool.cli.shared import introduce, machine_from, output_paths, report_written
from xcool.machines.case import FILE_KEYS
from xcool.machines.changes import changed
from xcool.machines.foreign.conversion import as_toml
from xcool.machines.machine import case_of, conversion_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It takes only the shared ones."""


def run(arguments: argparse.Namespace) -> None:
    conversion = conversion_of(Path(arguments.machine), arguments.model)
    if conversion is None:
        raise ValueError(f"{arguments.machine} is neither a BETACOOL file nor a JSPEC script")
    machine = machine_from(arguments)
    (path,) = output_paths(arguments, machine, "", ".toml")
    introduce(machine)
    case = case_of(machine)
    moved = {
        key: Path(os.path.relpath(file, path.absolute().parent)).as_posix()
        for key in FILE_KEYS
        for file in case.paths(key)
    }
    write_text(path, as_toml(changed(case.content, moved), conversion, machine.notes), arguments.overwrite)
    report_written([path])
