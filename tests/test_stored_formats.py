"""Files written by format version 1 must open in every later release. Never regenerate tests/data/v1."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import scan_jobs
import xtrack as xt
from support import SAMPLES

import xcool


def test_line():
    line = xt.load(SAMPLES / "line.json")
    cooler = line["cooler"]
    assert (cooler.current, cooler.diffusion, cooler.seed, cooler.bunches.spacing) == (0.1, True, 5, 9)
    assert cooler.profile == xcool.RadialProfile([0, 0.02], [1, 0.5]) and cooler.model.softening_floor == 1e-8
    assert [type(line[name].model).__name__ for name in ("recipe", "values", "betacool")] == [
        "ForceTable",
        "ForceTable",
        "BetacoolTable",
    ]
    assert line["scattering"].rate_y == -0.5
    line["amperes"] = 0.2
    assert cooler.current == 0.2


def test_table():
    table = xcool.ForceTable.load(SAMPLES / "table.json")
    assert table.model == xcool.Parkhomchuk() and table.plasma.magnetic_field == np.inf and table.error(50).worst < 0.02


def test_machine():
    machine = xcool.load_machine(SAMPLES / "machine.toml")
    assert machine.cooler().profile == xcool.HollowProfile(0.002) and xcool.Ring(machine.line()).bunched


def test_checkpoint():
    """It holds two of four records. The turn count shows that the particles came from the file."""
    ring = xcool.Ring(xcool.load_machine(SAMPLES / "machine.toml").line())
    particles = xt.Particles.from_dict(xt.json.load(SAMPLES / "particles.json"))
    particles.at_turn = 1000
    shutil.copy(SAMPLES / "checkpoint.npz", "run.npz")
    history = xcool.simulate(ring, particles, time=0.01, num_ions=1e6, num_records=4, checkpoint="run.npz")
    assert history.time == pytest.approx(np.linspace(0, 0.01, 5)) and 0 < history.particles.at_turn[0] < 1000
    assert history.scattering == "gaussian" and (history.tune_shift_y < 0).all()
    # The file is now of the newest version, and the same call still takes it.
    again = xcool.simulate(ring, particles, time=0.01, num_ions=1e6, num_records=4, checkpoint="run.npz")
    assert again.table.equals(history.table)


def test_scan_point():
    shutil.copytree(SAMPLES / "points", "points")
    table = xcool.scan(
        SAMPLES / "machine.toml", {"cooler.current": [1]}, scan_jobs.draw, executor="serial", folder="points"
    )
    assert 0 < table.value[0] < 1 and not Path("calls").exists()
