"""The figures of docs/beyond.md: python docs/beyond.py FOLDER"""

import sys
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import lcgpc
from lcgpc import examples

RED: dict[str, Any] = {"color": "crimson", "zorder": 3}


def posterior(name: str, X: Any, Y: Any, **settings: Any) -> Any:
    process = lcgpc.compile(examples.text(name)).GaussianProcess
    return process(**{"noise_variance": 1e-4} | settings).condition(X, Y)


def curves(axes: Any, name: str, t: Any, Y: dict[str, Any], grid: Any, shown: str) -> None:
    mean, std = posterior(name, t, Y).predict(grid, return_std=True, outputs=list(shown))
    for label, middle, spread in zip(shown, mean.T, std.T, strict=True):
        axes.plot(grid, middle, ".-" if name == "fibonacci" else "-", label=label)
        axes.fill_between(grid, middle - 2 * spread, middle + 2 * spread, alpha=0.2)
        if label in Y:
            axes.plot(t, Y[label], "o", markersize=4, **RED)
    axes.set(title=name, xlabel="t")
    axes.legend(frameon=False)


def flow(axes: Any, name: str, X: Any, Y: Any, corner: float, width: float = 1) -> None:
    x, y = np.meshgrid(np.linspace(corner, width, 60), np.linspace(corner, 1, 60))
    u, v = posterior(name, X, Y).predict(np.column_stack([x.ravel(), y.ravel()])).T
    outside = (np.hypot(x, y) > 1) & (name == "disc")
    u, v = (np.ma.array(part.reshape(x.shape), mask=outside) for part in (u, v))
    axes.streamplot(x, y, u, v, color=np.hypot(u, v), linewidth=0.8, density=0.8, arrowsize=0.7)
    axes.quiver(*np.transpose(X), *np.transpose(Y), scale=6, width=0.012, **RED)
    axes.set(title=name, aspect="equal", xlim=(corner, width), ylim=(corner, 1))


def autonomous(figure: Figure) -> None:
    tanks, oscillator, fibonacci = figure.subplots(1, 3)
    t, grid = np.arange(5.0), np.linspace(0, 8, 200)
    levels = {"a": 2 + np.sin(t), "b": 1 + t / 3, "c": np.where(t == 0, 3, np.nan)}
    curves(tanks, "tanks", t, levels, np.linspace(0, 4, 100), "abc")
    curves(oscillator, "oscillator", [0, 0.5], {"x": [1, 0.9]}, grid, "x")
    curves(fibonacci, "fibonacci", [1, 2], {"f": [1, 1]}, np.arange(-3, 9), "f")


def exponentials(figure: Figure) -> None:
    heat, *waves = figure.subplots(1, 3)
    x = np.linspace(-4, 4, 81)
    gp = posterior(
        "heat", {"x": x[::4], "t": 0 * x[::4]}, np.exp(-2 * x[::4] ** 2), lengthscale=0.6
    )
    for t in (0, 0.3, 1.5):
        heat.plot(x, gp.predict({"x": x, "t": t + 0 * x}), label=f"t = {t}")
    heat.plot(x[::4], np.exp(-2 * x[::4] ** 2), "o", markersize=4, **RED)
    heat.set(title="heat", xlabel="x")
    heat.legend(frameon=False)
    X = np.array(np.meshgrid(x[::4], x[::4], [-0.01, 0.01])).reshape(3, -1).T
    gp = posterior(
        "wave",
        X,
        np.exp(-2 * np.square(X[:, :2]).sum(axis=1)),
        lengthscale=0.6,
        noise_variance=1e-6,
    )
    x = np.linspace(-2.5, 2.5, 81)  # Nothing from outside the data has come this far.
    for axes, t in zip(waves, (0, 1.4), strict=True):
        Z = np.array(np.meshgrid(x, x, t)).reshape(3, -1).T
        u = gp.predict(Z).reshape(len(x), -1)
        axes.pcolormesh(x, x, u, cmap="RdBu_r", vmin=-np.abs(u).max(), vmax=np.abs(u).max())
        axes.set(title=f"wave, t = {t}", aspect="equal")


def boundaries(figure: Figure) -> None:
    box, disc, channel = figure.subplots(1, 3, width_ratios=[1, 1, 1.6])
    flow(box, "box", [[0.2, 0.5], [0.8, 0.6]], [[0, 1], [0, 0.6]], 0)
    flow(disc, "disc", [[0, 0], [0.5, 0.5]], [[1, 0], [0, 0.8]], -1)
    flow(
        channel, "channel", [[0.3, 0.5], [0.3, 0.2], [1.2, 0.5]], [[1, 0], [0.6, 0], [1, 0.3]], 0, 2
    )


def sources(figure: Figure) -> None:
    source, forced = figure.subplots(1, 2, width_ratios=[1, 1.8])
    flow(source, "source", [[0, 0]], [[0, 0.6]], -1)
    t = np.arange(0, 8, 0.5)
    curves(forced, "forced", t, {"u": 0 * t}, np.linspace(0, 10, 200), "xu")


for draw in (autonomous, exponentials, boundaries, sources):
    figure = Figure(figsize=(9.5, 3), layout="constrained")
    draw(figure)
    figure.savefig(Path(sys.argv[1], f"{draw.__name__}.png"), dpi=90)
