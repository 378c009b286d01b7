"""The stages of a run, one after the other, with one history and one checkpoint. A plain run has one stage."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xtrack as xt

from xcool._warnings import warn
from xcool._xsuite.contexts import capacity_of
from xcool._xsuite.lines import count_states, last_turn
from xcool.rates.history import History
from xcool.tracking import checkpoint as checkpoints
from xcool.tracking import identity
from xcool.tracking.cycles.carrying import buckets, carried
from xcool.tracking.cycles.injection import live_ions
from xcool.tracking.cycles.stage import Plateau
from xcool.tracking.options import Method, Options
from xcool.tracking.records import Row, table_of
from xcool.tracking.run import Run
from xcool.tracking.scatterers.scatterer import Leg

#: A short stage gets at least this share of the records.
_FEWEST_RECORDS = 0.1
#: The state in which a cooler leaves ions whose reference is not its own.
_WRONG_REFERENCE = -370


class Cycle:
    def __init__(
        self, plateaus: list[Plateau], particles: xt.Particles, options: Options, path: Path | None, context: Any
    ) -> None:
        """If there is a file at `path`, it resumes from there."""
        self.plateaus, self.options, self.path, self.context = plateaus, options, path, context
        #: The rows of each finished stage.
        self.earlier: list[list[Row]] = []
        saved = checkpoints.read_header(path, capacity_of(particles)) if path and path.exists() else None
        self.begin(particles, Method(**saved.method) if saved and not saved.earlier else None)
        self.identity = identity.of_cycle(self.run, plateaus, options) if path else {}
        if path and saved:
            self.resume(path, saved)

    def resume(self, path: Path, saved: checkpoints.Header) -> None:
        checkpoints.require_same(path, saved.run, self.identity)
        # What the file was first written with stays, so that the same call goes on resuming it.
        self.identity = saved.run
        if saved.earlier:
            self.earlier, arriving = list(saved.earlier), self.arriving.copy()
            checkpoints.restore(path, arriving, checkpoints.ARRIVING)
            self.begin(arriving, Method(**saved.method))
        checkpoints.restore(path, self.run.particles)
        self.run.resume(saved.rows, Leg(**saved.leg) if saved.leg else None)

    def save(self) -> None:
        assert self.path
        run = self.run
        leg = dataclasses.asdict(run.leg) if run.leg else None
        header = checkpoints.Header(self.identity, run.method._asdict(), run.rows, leg, self.earlier)
        checkpoints.save(self.path, header, run.particles, self.arriving if self.earlier else None)

    @property
    def plateau(self) -> Plateau:
        return self.plateaus[len(self.earlier)]

    def begin(self, arriving: xt.Particles, method: Method | None = None) -> None:
        stage, ring, index = self.plateau.stage, self.plateau.ring, len(self.earlier)
        share = max(stage.duration / sum(each.stage.duration for each in self.plateaus), _FEWEST_RECORDS)
        changes = {"time": stage.duration, "num_records": max(round(self.options.num_records * share), 1)}
        before = None
        if self.earlier:
            before, each = dict(self.earlier[-1][-1]), buckets(self.plateaus[index - 1].ring) / buckets(ring)
            before["num_ions"], before["_injected"] = before["num_ions"] * each, before["_injected"] * each
            seed = int(np.random.SeedSequence([self.options.seed, index]).generate_state(1)[0])
            changes |= {"num_ions": before["num_ions"], "seed": seed}
        self.arriving, options = arriving, dataclasses.replace(self.options, injection=stage.injection, **changes)  # type: ignore[arg-type]
        self.run = Run(ring, arriving, options, method, self.context, before)

    @property
    def time(self) -> float:
        return self.plateau.start + self.run.time

    @property
    def end(self) -> float:
        return self.plateaus[-1].start + self.plateaus[-1].stage.duration

    @property
    def finished(self) -> bool:
        return self.run.finished and (self.run.empty or self.plateau is self.plateaus[-1])

    def advance(self) -> None:
        if not self.run.finished:
            return self.run.advance()
        run, (stage, ring, *_) = self.run, self.plateaus[len(self.earlier) + 1]
        normal, species = live_ions(run.particles, run.ring.optics.start)
        rng = np.random.default_rng([run.options.seed, 1])
        normal = carried(normal, run.ring, run.working.potential(run.time), ring, stage.adiabatic, rng)
        self.earlier.append(run.rows)
        self.begin(
            ring.particles(normal, **species, at_turn=last_turn(run.particles), _capacity=capacity_of(run.particles))
        )

    def history(self) -> History:
        history = self.run.history()
        if self.run.empty:
            last = self.run.rows[-1]
            cause = max((name for name in last if name.startswith("lost_")), key=last.__getitem__).removeprefix("lost_")
            if count_states(self.run.particles, _WRONG_REFERENCE)[0]:
                cause = "an element that changes the reference energy, for which simulate needs a Stage"
            warn(f"the beam was wholly lost by {self.time:.4g} s, mostly to {cause}; the history ends there")
        if len(self.plateaus) == 1 and not self.plateau.start:
            return history
        tables = [table_of(rows, plateau.ring) for rows, plateau in zip(self.earlier, self.plateaus, strict=False)]
        parts = [
            table.assign(time=table.time + plateau.start, stage=index, p0c=plateau.ring.ion.p0c)
            for index, (table, plateau) in enumerate(zip([*tables, history.table], self.plateaus, strict=False))
        ]
        names = tuple(plateau.name for plateau in self.plateaus)
        return dataclasses.replace(history, table=pd.concat(parts, ignore_index=True), stages=names)
