"""Where the ions went. All shares are of the ions that have entered the ring so far."""

import math
from typing import Any

Row = dict[str, Any]

#: "acceptance" is every loss in the ring that is not a target's or the gas's.
CAUSES = ("acceptance", "scattering", "reaction", "recombination", "lifetime")
#: The states that headers/matter.h gives for the second and the third.
STATES = (-371, -372)
_SHARES = ("lost", *(f"lost_{cause}" for cause in CAUSES))


def opening(alive: int, num_ions: float, before: Row | None) -> Row:
    """`_alive` counts the particles, `_dead` those in `STATES`, and `_injected` the ions."""
    new = dict.fromkeys(_SHARES, 0.0) | {"surviving": 1.0, "num_ions": num_ions, "_injected": num_ions}
    return {name: (before or new)[name] for name in new} | {"_alive": alive, "_dead": [0, 0]}


def after_leg(last: Row, alive: int, dead: list[int], e_folds: tuple[float, float]) -> Row:
    """`e_folds` are those of recombination and of the lifetime, which thin the ions that each particle stands for."""
    by_matter = [now - before for now, before in zip(dead, last["_dead"], strict=True)]
    counts, before = [last["_alive"] - alive - sum(by_matter), *by_matter], max(last["_alive"], 1)
    kept, left = alive / before, math.exp(-sum(e_folds))
    # Each kind of loss acts on what the other leaves, on average over the leg.
    losses = [count / before * (1 + left) / 2 for count in counts]
    losses += [each / max(sum(e_folds), 1e-300) * (1 - left) * (1 + kept) / 2 for each in e_folds]
    return {
        "lost": last["lost"] + (1 - last["lost"]) * (1 - kept),
        **{name: last[name] + last["surviving"] * loss for name, loss in zip(_SHARES[1:], losses, strict=True)},
        "surviving": last["surviving"] * kept * left,
        "num_ions": last["num_ions"] * kept * left,
        "_injected": last["_injected"],
        "_alive": alive,
        "_dead": dead,
    }


def after_shot(last: Row, num_ions: float, alive: int) -> Row:
    injected, stored = last["_injected"] + num_ions, last["num_ions"] + num_ions
    shares = {name: last[name] * last["_injected"] / injected for name in _SHARES}
    return opening(alive, 0, shares | {"surviving": stored / injected, "num_ions": stored, "_injected": injected})


def completed(row: Row, first: Row) -> Row:
    """A row of a version 1 checkpoint, which knew of the acceptance and of recombination only."""
    losses = {"lost_acceptance": row["lost"], "lost_recombination": 1 - row["lost"] - row["surviving"]}
    return first | losses | {"_alive": round(first["_alive"] * (1 - row["lost"]))} | row
