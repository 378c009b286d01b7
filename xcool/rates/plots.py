"""Pictures of a run."""

from typing import Any

import numpy as np
import pandas as pd
import xobjects as xo
import xtrack as xt

from xcool._figures import literal, new_figure

_AXES = {
    "x": (1e3, "$x$ [mm]"),
    "px": (1e3, "$p_x$ [mrad]"),
    "y": (1e3, "$y$ [mm]"),
    "py": (1e3, "$p_y$ [mrad]"),
    "zeta": (1.0, r"$\zeta$ [m]"),
    "delta": (1e4, r"$\delta$ [$10^{-4}$]"),
}


def history(table: pd.DataFrame, stages: tuple[str, ...] = ()) -> Any:
    panels = [
        ("Emittance, geometric rms [m]", {"gemitt_x": "horizontal", "gemitt_y": "vertical"}),
        (r"Momentum spread $\sigma_\delta$", {"sigma_delta": "rms"}),
    ]
    if "bunch_length" in table:
        panels.append(("Bunch length [m]", {"bunch_length": "rms"}))
    losses = "surviving" in table and table.surviving.iloc[-1] < 0.99
    stacking = "num_ions" in table and (table.num_ions.diff()[table.get("stage", table.time * 0).diff() == 0] > 0).any()
    figure, axes = new_figure(1, len(panels) + stacking + losses, sharex=True)
    if stages:  # a pause is not tracked, and no line must suggest so
        table = pd.concat(part.reindex([*part.index, -1]) for _, part in table.groupby("stage"))
    for ax, (label, curves) in zip(axes, panels, strict=False):
        for column, name in curves.items():
            (drawn,) = ax.semilogy(table.time, table[column], label=name)
            if f"core_{column}" in table:
                core = "core" if name == "rms" else f"{name} core"
                ax.semilogy(table.time, table[f"core_{column}"], "--", color=drawn.get_color(), lw=1, label=core)
        ax.set(xlabel="Time [s]", ylabel=label)
        ax.legend(fontsize="small")
    if stacking:
        axes[len(panels)].plot(table.time, table.num_ions)
        axes[len(panels)].set(xlabel="Time [s]", ylabel="Stored ions", ylim=(0, None))
    if losses:
        _losses(axes[-1], table)
    for index, part in table.groupby("stage") if stages else ():
        for ax in () if index % 2 else axes:
            ax.axvspan(part.time.min(), part.time.max(), color="0.93", zorder=0)
        if len(stages) <= 12:
            place = {"rotation": 90, "ha": "left", "va": "bottom", "fontsize": "x-small", "color": "0.4"}
            axes[0].text(
                part.time.min(), 0.02, literal(stages[int(index)]), transform=axes[0].get_xaxis_transform(), **place
            )
    return figure


def _losses(ax: Any, table: pd.DataFrame) -> None:
    causes = [name for name in table if name.startswith("lost_") and table[name].max() > 1e-4]
    for name in causes:
        ax.plot(table.time, table[name], label=name.removeprefix("lost_"))
    ax.plot(table.time, 1 - table.surviving, "k:", label="all")
    ax.set(xlabel="Time [s]", ylabel="Lost share", ylim=(0, None))
    ax.legend(fontsize="small")


def _coordinates(particles: xt.Particles) -> dict[str, Any]:
    host = particles.copy(_context=xo.context_default)
    return {name: np.array(getattr(host, name))[host.state > 0] * scale for name, (scale, _) in _AXES.items()}


def phase_space(particles: xt.Particles) -> Any:
    values = _coordinates(particles)
    figure, axes = new_figure(1, 3)
    for ax, (q, p) in zip(axes, (("x", "px"), ("y", "py"), ("zeta", "delta")), strict=True):
        ax.hexbin(values[q], values[p], gridsize=50, mincnt=1, bins="log", linewidths=0)
        ax.set(xlabel=_AXES[q][1], ylabel=_AXES[p][1])
    return figure


def profiles(particles: xt.Particles) -> Any:
    values = _coordinates(particles)
    figure, axes = new_figure(1, 3)
    for ax, name in zip(axes, ("x", "y", "delta"), strict=True):
        mean, sigma, count = values[name].mean(), values[name].std(), values[name].size
        edges = mean + sigma * np.linspace(-6, 6, 61)
        ax.hist(values[name], edges, log=True, alpha=0.7, label="tracked")
        gaussian = count * 0.2 / np.sqrt(2 * np.pi) * np.exp(-(((edges - mean) / sigma) ** 2) / 2)
        ax.plot(edges, gaussian, "k", lw=1, label="Gaussian, same rms")
        ax.set(xlabel=_AXES[name][1], ylabel="Particles", ylim=(0.5, count))
        ax.locator_params(axis="x", nbins=5)
    axes[0].legend(loc="upper left")
    return figure
