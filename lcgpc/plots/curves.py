"""One coordinate: the mean of each output, in a band of two standard deviations."""

import numpy as np
from matplotlib.figure import Figure

from lcgpc.plots.view import OBSERVED, View


def curves(view: View) -> Figure:
    ((axis, (low, high)),) = view.ranges.items()
    t = np.linspace(low, high, 600)
    mean, std = view.predict({axis: t}), view.predict({axis: t}, std=True)
    figure = Figure(figsize=(8, 1 + 2 * len(view.outputs)), layout="constrained")
    panels = figure.subplots(len(view.outputs), sharex=True, squeeze=False)[:, 0]
    for axes, name in zip(panels, view.outputs, strict=True):
        band = mean[name] - 2 * std[name], mean[name] + 2 * std[name]
        seen = view.observed([name], 3000)
        axes.fill_between(t, *band, alpha=0.25, linewidth=0, label="± 2 std")
        size = 14 if len(seen[axis]) < 300 else 3
        axes.scatter(
            seen[axis], seen[name], size, OBSERVED, linewidths=0, label="observed", zorder=2
        )
        axes.plot(t, mean[name], label="mean", zorder=1 if size > 3 else 3)
        axes.set(ylabel=view.label(name), xlim=(low, high))
    panels[-1].set_xlabel(view.label(axis))
    panels[0].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=3, frameon=False)
    return figure
