"""Two coordinates: a vector as lines or arrows over its uncertainty, and a scalar as two maps."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import Affine2D

from lcgpc.plots.view import OBSERVED, View
from lcgpc.tables.vectors import vectors
from lcgpc_runtime.arrays import Array

_FINE, _COARSE = 121, 41  # points along an axis, for the mean and for the costlier uncertainty
_ARROWS = 5  # steps of the fine grid between two
_DRAWN = 400  # observations
_KEYS = (0.2, 1.0)  # of the thickest line


def plane(view: View, arrows: bool) -> Figure:
    across, up = view.ranges
    fine, coarse = (_grid(view, count) for count in (_FINE, _COARSE))
    mean, std = view.predict(fine), view.predict(coarse, std=True)
    named = vectors(view.coordinates, view.outputs).items()
    pairs = {name: [own[across], own[up]] for name, own in named if across in own and up in own}
    scalars = [name for name in view.outputs if all(name not in pair for pair in pairs.values())]
    count = len(pairs) + 2 * len(scalars)
    aspect = np.ptp(view.ranges[up]) / np.ptp(view.ranges[across])
    true_shape = 0.25 < aspect < 4 and (bool(pairs) or "t" not in view.ranges)
    columns = min(count, count if count <= 3 else 3 if count % 3 == 0 else 4)
    width, rows = 7.0 if count == 1 else 5.0, -(-count // columns)
    height = 0.75 * width * (min(aspect, 1.4) if true_shape else 0.8) + 0.8
    figure = Figure(figsize=(width * columns, height * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(count)]
    others = view.indirect(6000)
    for axes in panels:
        axes.set(xlabel=view.label(across), xlim=view.ranges[across])
        axes.set(ylabel=view.label(up), ylim=view.ranges[up])
        axes.set_aspect("equal" if true_shape else "auto")
        if dots := len(others[across]):
            size = 10 if dots < 600 else 2
            axes.scatter(others[across], others[up], size, OBSERVED, linewidths=0, zorder=1.5)
    for name, pair in pairs.items():
        axes, unit, seen = panels.pop(0), view.unit(pair[0]), view.observed(pair, _DRAWN)
        spread = np.hypot(*(std[own] for own in pair))
        _map(axes, coarse, spread, "Blues", f"standard deviation{unit}")
        _flow(axes, fine, [mean[own] for own in pair], seen, pair, arrows, unit)
        axes.set_title(f"{name}: mean, and observations in red")
    for name in scalars:
        _map(panels[0], fine, mean[name], "viridis", f"mean of {view.label(name)}")
        _map(panels[1], coarse, std[name], "Blues", f"standard deviation of {view.label(name)}")
        seen = view.observed([name], _DRAWN)
        for what in ("mean", "uncertainty"):
            axes = panels.pop(0)
            axes.scatter(seen[across], seen[up], 6, OBSERVED, linewidths=0)
            axes.set_title(f"{name}: {what}")
    return figure


def _grid(view: View, count: int) -> dict[str, Array]:
    lines = (np.linspace(low, high, count) for low, high in view.ranges.values())
    return dict(zip(view.ranges, np.meshgrid(*lines), strict=True))


def _map(axes: Any, grid: Mapping[str, Array], values: Array, colours: str, label: str) -> None:
    """An uncertainty starts from 0, and stays light enough for the lines on it."""
    limits = (0, 1.25 * np.nan_to_num(values).max() or 1) if colours == "Blues" else (None, None)
    mesh = axes.pcolormesh(*grid.values(), values, cmap=colours, shading="gouraud", rasterized=True)
    mesh.set_clim(*limits)
    axes.figure.colorbar(mesh, ax=axes, label=label, shrink=0.85)


def _width(share: float | Array) -> Any:
    """Of a streamline, for that share of the top speed."""
    return 0.3 + 1.2 * np.minimum(share, 1)


def _flow(
    axes: Any,
    grid: Mapping[str, Array],
    field: Sequence[Array],
    seen: Mapping[str, Array],
    pair: Sequence[str],
    arrows: bool,
    unit: str,
) -> None:
    (across, x), (up, y) = grid.items()
    speed, observed = np.nan_to_num(np.hypot(*field)), [np.nan_to_num(seen[name]) for name in pair]
    top = float(np.percentile(speed[speed > 0], 98)) if speed.any() else 1.0
    style = {"angles": "xy", "scale_units": "width", "scale": top * _FINE / _ARROWS, "width": 0.003}
    if arrows:
        some = np.s_[_ARROWS // 2 :: _ARROWS, _ARROWS // 2 :: _ARROWS]
        drawn = axes.quiver(
            x[some], y[some], *(own[some] for own in field), pivot="middle", **style
        )
        key = axes.quiverkey(drawn, 0.93, 0.03, top, f"{top:.2g}{unit}", labelpos="W", zorder=4)
        key.text.set_backgroundcolor("white")
    elif speed.any():
        # From the corner, because far from 0 rounding makes the steps of the grid unequal.
        steps = [np.linspace(0, np.ptp(line), _FINE) for line in (x, y)]
        corner = Affine2D().translate(x.min(), y.min()) + axes.transData
        widths = _width(speed / top)
        lines: Any = {"color": "0.15", "density": 1.3, "arrowsize": 0.8}
        axes.streamplot(*steps, *field, linewidth=widths, transform=corner, **lines)
        keys = [Line2D([], [], color=lines["color"], linewidth=_width(own)) for own in _KEYS]
        labels = [f"{top * share:.2g}" for share in _KEYS]
        axes.legend(keys, labels, title=f"size{unit}", loc="lower right", fontsize="small")
    if len(observed[0]):
        axes.quiver(seen[across], seen[up], *observed, color=OBSERVED, zorder=3, **style)
