"""Pictures of a model, chosen by the number of coordinates that vary."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import matplotlib
import numpy as np

from lcgpc.plots.curves import curves
from lcgpc.plots.globe import globe
from lcgpc.plots.plane import plane
from lcgpc.plots.view import View
from lcgpc.tables import Conventions
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.storage import saving
from lcgpc_runtime.process import GaussianProcess

SUFFIXES = (".png", ".svg", ".pdf")
_MATHEMATICS = ("text.parse_math", "text.usetex", "axes.formatter.use_mathtext")
_PLAIN_TEXT: Any = dict.fromkeys(_MATHEMATICS, False)


def choose_view(
    gp: GaussianProcess,
    outputs: Sequence[str],
    ranges: Mapping[str, tuple[float, float]],
    fixed: Mapping[str, float],
    conventions: Conventions,
    sphere: bool,
) -> View:
    """Coordinates too many for a picture are fixed in the middle of the data, from the last."""
    coordinates, X = gp.get_prior().coordinates, _points(gp)
    free = [name for name in coordinates if name not in fixed]
    fixed = dict(fixed)
    most = 3 if sphere else 2
    if sphere and len(coordinates) < 3:
        raise InputError("a globe needs three coordinates.\nLeave out --sphere.")
    if not free or (sphere and len(free) < 3):
        raise InputError(
            f"this picture needs {'three coordinates' if sphere else 'a coordinate'} to vary, "
            f"and has {len(free)}.\nFix fewer with --slice{', or leave out --sphere' * sphere}."
        )
    columns = dict(zip(coordinates, X.T, strict=True))

    def need(name: str) -> tuple[bool, bool, bool, int]:
        return name in ranges, bool(np.ptp(columns[name])), name != "t", -free.index(name)

    for name in sorted(free, key=need)[: max(0, len(free) - most)]:
        fixed[name] = float(np.sort(columns[name])[len(X) // 2])
    spans = {name: ranges.get(name) or _span(columns[name]) for name in free if name not in fixed}
    return View(gp, outputs, spans, fixed, conventions)


def draw(view: View, path: Path, sphere: bool, arrows: bool) -> None:
    with matplotlib.rc_context(_PLAIN_TEXT):
        if sphere:
            figure = globe(view, _radius(view))
        else:
            figure = curves(view) if len(view.ranges) == 1 else plane(view, arrows)
        if view.fixed:
            figure.suptitle(", ".join(f"{name} = {value:g}" for name, value in view.fixed.items()))
        counts = ", ".join(f"{a:,} of {b:,}" for a, b in dict.fromkeys(view.thinned))
        notes = [f"a random {counts} observations are drawn"] * bool(counts)
        notes += [f"{len(view.spurious):,} with outliers are not drawn"] * bool(view.spurious)
        if notes:
            figure.supxlabel("; ".join(notes), fontsize="small")
        with saving(path) as temporary:
            figure.savefig(temporary, format=path.suffix[1:].lower(), dpi=110)


def _points(gp: GaussianProcess) -> Array:
    """Those of the data, as far as the model has them; for a prior, -1 and 1."""
    model = gp.get_state().model
    if model.posterior and model.posterior.statistics:
        return np.asarray(model.posterior.statistics.outline())
    ones = np.ones(len(model.prior.coordinates))
    return model.data.places if model.data else np.outer([-1, 0, 1], ones)


def _span(values: Array) -> tuple[float, float]:
    low, high = float(values.min()), float(values.max())
    return (low, high) if low < high else (low - max(1, abs(low) / 2), high + max(1, abs(high) / 2))


def _radius(view: View) -> float:
    if view.gp.get_state().model.posterior is None:
        return 1.0
    X = _points(view.gp)
    radii = np.linalg.norm(X[:, [view.coordinates.index(name) for name in view.ranges]], axis=1)
    return float(np.median(radii)) or 1.0
