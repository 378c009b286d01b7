"""Telling the user early on that a run will be slow, and why."""

from xcool._warnings import warn
from xcool.optics.roles import Role
from xcool.tracking.lines.mapped_line import MappedLine
from xcool.tracking.options import Method
from xcool.tracking.step import Stepper

#: A run is slow from so many seconds on. The pace is known after so many seconds of tracking.
_SLOW, _ENOUGH = 120.0, 0.3
#: A pass is costly from so many seconds for each particle: ten times a map's.
_COSTLY = 1e-6


class Pace:
    def __init__(self, stepper: Stepper, method: Method, count: int) -> None:
        self.stepper, self.method, self.count, self.judged = stepper, method, count, False

    def check(self, time_left: float) -> None:
        working = self.stepper.working
        if self.judged or working.seconds < _ENOUGH:
            return
        self.judged, each = True, working.seconds / working.passes
        passes = time_left / working.duration
        if passes * each > _SLOW:
            cost = f"{passes:.2g} passes of {each * 1e3:.2g} ms"
            warn(
                f"this run will take about {passes * each / 60:.0f} minutes, in {cost}: {self.cause(each)}",
                UserWarning,
            )

    def cause(self, each: float) -> str:
        working, causes = self.stepper.working, []
        mapped = isinstance(working, MappedLine)
        if working.sweep or working.named(Role.COLLECTIVE):
            what = working.named(Role.COLLECTIVE) or "the time-dependent knobs"
            causes.append(f"each pass goes through Python for {what}; take out what you do not need")
        if not mapped and each / self.count > _COSTLY and working.optics.magnets:
            why = f" ({self.method.reason})" if self.method.reason else ""
            causes.append(
                f"it tracks element by element{why}; use tracking='maps', or speed up the bends with "
                "line.configure_bend_model(core='bend-kick-bend', integrator='uniform', num_multipole_kicks=1)"
            )
        if self.stepper.turns_per_pass:
            causes.append(f"turns_per_pass is fixed at {self.stepper.turns_per_pass:g}; leave it out")
        elif self.stepper.held_by_tunes:
            remedy = "it holds elements that need the true tunes" if mapped else "tracking='maps' does not mind that"
            causes.append(f"the step is short because a tune is near a whole or half number, and {remedy}")
        return "; and ".join(causes) or "use fewer particles, a shorter time, a coarser accuracy or more threads"
