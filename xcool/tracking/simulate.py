"""Tracking for seconds of beam time, with progress and checkpoints."""

import math
from time import monotonic
from typing import Any

import xtrack as xt
from tqdm.auto import tqdm

from xcool._checks import flag, number, whole
from xcool._files.writing import PathLike, check_writable
from xcool._xsuite.contexts import or_default
from xcool._xsuite.lines import context_of
from xcool.rates.beam import Heating
from xcool.rates.history import History
from xcool.rates.ring import Ring, model_of
from xcool.rates.ring_model import check_scattering
from xcool.tracking import checkpoint as checkpoints
from xcool.tracking.options import Options
from xcool.tracking.records import record_times
from xcool.tracking.run import Run


def simulate(
    line: xt.Line | Ring,
    particles: xt.Particles,
    *,
    time: float,
    num_ions: float = 0,
    coulomb_log: float | None = None,
    heating: Heating | None = None,
    recombination: bool = True,
    turns_per_pass: float | None = None,
    num_records: int = 200,
    seed: int = 0,
    checkpoint: PathLike | None = None,
    checkpoint_interval: float = 30.0,
    progress: bool = True,
    _context: Any = None,
) -> History:
    """Track a beam for `time` seconds and record how it cools. The line and `particles` stay as they were.

    Parameters
    ----------
    num_ions, coulomb_log
        The real ions (in the ring, or in one bunch) for intrabeam scattering, and its logarithm, which is
        computed if None. The rates are those of a Gaussian beam with the tracked beam's rms sizes.
    heating, recombination
        A constant extra heating, and whether radiative recombination lowers the intensity.
    turns_per_pass
        By default it is chosen from the fastest friction, the fastest growth and the tunes.
    num_records
        How many times the beam is recorded after the start.
    checkpoint, checkpoint_interval
        A file to which the run is saved at this interval, in seconds of computing. If the file is there, the
        run resumes from it and ends exactly as it would have without the break.
    _context
        Where to track; by default where `particles` are.

    If the line has `enable_time_dependent_vars`, its `t_turn_s` follows the beam's time from 0.
    """
    if not isinstance(particles, xt.Particles):
        raise TypeError(f"particles must be xt.Particles, got {particles!r:.80}")
    options = Options(
        number("time", time, above=0),
        *check_scattering(num_ions, coulomb_log),
        heating,
        flag("recombination", recombination),
        None if turns_per_pass is None else number("turns_per_pass", turns_per_pass, at_least=1),
        whole("num_records", num_records, at_least=1, at_most=10**6),
        whole("seed", seed),
    )
    interval = number("checkpoint_interval", checkpoint_interval, at_least=0)
    path = None if checkpoint is None else check_writable(checkpoint, overwrite=True)
    run = Run(model_of(line), particles, options, context_of(particles) if _context is None else or_default(_context))
    identity = run.identity() if path else {}
    rows = checkpoints.resume(path, identity, run.particles) if path and path.exists() else [run.first_row()]

    times, saved_at = record_times(options, run.ring.revolution_time), -math.inf
    layout = "{l_bar}{bar}| {n:.3g}/{total:.3g} s of beam [{elapsed}<{remaining}]"
    with tqdm(
        desc="Tracking", total=times[-1], initial=rows[-1]["time"], bar_format=layout, delay=1, disable=not progress
    ) as bar:
        for end in times[len(rows) :]:
            rows.append(run.advance(rows[-1], end, lambda now: bar.update(min(now, times[-1]) - bar.n)))
            if path and (monotonic() - saved_at >= interval or end == times[-1]):
                checkpoints.save(path, identity, rows, run.particles)
                saved_at = monotonic()
    return run.history(rows)
