"""A field on a sphere about the origin, as its two halves seen from afar."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from lcgpc.plots.view import OBSERVED, View
from lcgpc.tables.vectors import vectors
from lcgpc_runtime.arrays import Array

_TILT = 0.35  # radians, so that one half shows each pole


def globe(view: View, radius: float) -> Figure:
    """The first vector over its uncertainty; without one, the mean of the first output."""
    axes = list(view.ranges)
    named = vectors(view.coordinates, view.outputs).values()
    whole = [own for own in named if set(axes) <= set(own)]
    names = [whole[0][axis] for axis in axes] if whole else [view.outputs[0]]
    sine, cosine = np.sin(_TILT), np.cos(_TILT)
    front = np.array([[0, 1, 0], [-sine, 0, cosine], [cosine, 0, sine]])
    frames = [front, front * [[-1], [1], [-1]]]  # rows: right, up, towards the eye

    def on_sphere(frame: Array, right: Array, up: Array) -> dict[str, Array]:
        near = np.sqrt(np.maximum(1 - right**2 - up**2, 0))
        points = radius * np.einsum("k...,ka->a...", np.array([right, up, near]), frame)
        return dict(zip(axes, points, strict=True))

    reach, angle = np.meshgrid(np.sin(np.linspace(0, np.pi / 2, 20)), np.linspace(0, 2 * np.pi, 61))
    disc = reach * np.cos(angle), reach * np.sin(angle)
    shades = [view.predict(on_sphere(frame, *disc), std=bool(whole)) for frame in frames]
    maps = [np.linalg.norm([s[n] for n in names], axis=0) if whole else s[names[0]] for s in shades]
    known = np.extract(np.isfinite(maps), maps) if np.isfinite(maps).any() else np.zeros(1)
    limits = (0, 1.25 * known.max() or 1) if whole else (known.min(), known.max())
    spots = np.array(np.meshgrid(*[np.linspace(-1, 1, 27)] * 2)).reshape(2, -1)
    spots = spots[:, np.hypot(*spots) < 0.98]
    means = [_rows(view.predict(on_sphere(frame, *spots)), names) for frame in frames]
    longest = float(np.percentile(np.linalg.norm(np.nan_to_num(means), axis=1), 98)) or 1.0
    style = {"scale": 13 * longest, "width": 0.003}
    seen = view.observed(names, 500)
    figure = Figure(figsize=(11, 5.2), layout="constrained")
    panels: Any = figure.subplots(1, 2)
    for panel, frame, shade, mean, side in zip(panels, frames, maps, means, "+-", strict=True):
        colours = "Blues" if whole else "viridis"
        mesh = panel.pcolormesh(*disc, shade, cmap=colours, shading="gouraud", rasterized=True)
        mesh.set_clim(*limits)
        places = frame @ _rows(seen, axes) / radius
        facing = places[2] > 0
        panel.scatter(*places[:2, facing], 5, OBSERVED, linewidths=0, zorder=3)
        if whole:
            panel.quiver(*spots, *frame[:2] @ mean, pivot="middle", scale_units="xy", **style)
            if facing.any():
                arrows = frame[:2] @ np.nan_to_num(_rows(seen, names))[:, facing]
                panel.quiver(
                    *places[:2, facing], *arrows, color=OBSERVED, scale_units="xy", **style
                )
        panel.add_patch(Circle((0, 0), 1, fill=False, color="0.4"))
        panel.set(aspect="equal", xlim=(-1.08, 1.08), ylim=(-1.08, 1.08))
        panel.set_title(f"({', '.join(names)}) from {side}{axes[0]}, with {axes[2]} up")
        panel.set_axis_off()
    label = (
        f"standard deviation{view.unit(names[0])}" if whole else f"mean of {view.label(names[0])}"
    )
    figure.colorbar(mesh, ax=panels, label=label, shrink=0.8)
    return figure


def _rows(columns: Mapping[str, Array], names: Sequence[str]) -> Array:
    return np.array([columns[name] for name in names])
