"""The figures of docs/paper.md besides Maxwell's: python docs/figures.py FOLDER"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import lcgpc
from lcgpc import examples


def process(name: str, noise_variance: float = 1e-10) -> Any:
    return lcgpc.compile(examples.text(name)).GaussianProcess(noise_variance=noise_variance)


def curves(axes: Axes, gp: Any, t: Any, Y: dict[str, Any], names: list[str], grid: Any) -> None:
    """Condition, and draw each output with two standard deviations and its observations."""
    mean, std = gp.condition(t, Y).predict(grid, return_std=True)
    for name, middle, spread, colour in zip(names, mean.T, std.T, ("C0", "C1"), strict=True):
        axes.plot(grid, middle, color=colour, label=name)
        axes.fill_between(grid, middle - 2 * spread, middle + 2 * spread, color=colour, alpha=0.2)
        if name in Y:
            axes.plot(t, Y[name], "o", color=colour, markersize=3)
    axes.legend(frameon=False)


def derivative(figure: Figure) -> None:
    axes, x = figure.subplots(), np.linspace(0, 5, 6)
    Y = {"f": np.where(x == 0, 0, np.nan), "slope": np.cos(x)}
    curves(axes, process("derivative"), x, Y, ["f", "slope"], np.linspace(0, 7, 200))
    axes.set(xlabel="x", title="One value and six slopes")


def control(figure: Figure) -> None:
    left, right = figure.subplots(1, 2)
    t = np.linspace(1, 5, 41)
    Y = {"x": np.where(t == 1, 0, np.nan), "u": 1 / (t**4 + 1)}
    curves(left, process("control"), t, Y, ["x", "u"], np.linspace(1, 5, 200))
    left.set(xlabel="t", title="The state, from the input")
    t = np.array([1, *np.linspace(2, 5, 31)])
    gp = process("control", noise_variance=1e-6)
    curves(right, gp, t, {"x": 1.0 * (t == 1)}, ["x", "u"], np.linspace(1, 3, 200))
    right.set(xlabel="t", xlim=(0.95, 3), title="The input, from the wanted state")


def sphere(figure: Figure) -> None:
    X = np.array([[1, 0, 0], [-1, 0, 0], [0, 1, 0], [0, -1, 0]])
    Y = np.array([[0, 0, 1], [0, 0, 1], [0, 0, -1], [0, 0, -1]])
    height, angle = np.linspace(-0.998, 0.998, 700), np.pi * (3 - 5**0.5) * np.arange(700)
    radius = np.sqrt(1 - height**2)
    Z = np.column_stack([radius * np.cos(angle), radius * np.sin(angle), height])
    eye = np.array([0.8, 0.5, 0.33])
    across = np.cross([0, 0, 1], eye)
    screen = np.column_stack([v / np.linalg.norm(v) for v in (across, np.cross(eye, across))])
    Z = Z[Z @ eye > 0]
    panels = (("tangent", 4, "Tangent"), ("sphere", 2, "Tangent and divergence-free"))
    for axes, (name, count, title) in zip(figure.subplots(1, 2), panels, strict=True):
        field = process(name).condition(X[:count], Y[:count]).predict(Z)
        seen = np.flatnonzero(X[:count] @ eye > 0)
        axes.fill(np.cos(turn := np.linspace(0, 2 * np.pi, 200)), np.sin(turn), color="0.94")
        axes.quiver(*(Z @ screen).T, *(field @ screen).T, color="C0", scale=16, pivot="middle")
        axes.quiver(
            *(X[seen] @ screen).T, *(Y[seen] @ screen).T, color="crimson", scale=6, width=0.012
        )
        axes.set(aspect="equal", title=title)
        axes.set_axis_off()


for draw in (derivative, control, sphere):
    figure = Figure(figsize=(8, 4 if draw is sphere else 3), layout="constrained")
    draw(figure)
    figure.savefig(Path(sys.argv[1], f"{draw.__name__}.png"), dpi=90)
