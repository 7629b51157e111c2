"""Whether outliers lie together. Heavy tails then may have hidden a feature of the field."""

import numpy as np
from scipy.spatial import KDTree

from lcgpc_runtime.model import Model
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.sites import SPURIOUS

_NEIGHBOURS = 4  # nearest rows of an outlier, among which other outliers are counted
_FEWEST = 5  # rows with outliers that the test needs
_MOST = 2000  # rows with outliers that it looks at


def warnings(model: Model) -> list[str]:
    if not (model.sites and model.data):
        return []
    marked = np.asarray((model.sites.weights < SPURIOUS).any(axis=1))
    if not _FEWEST <= marked.sum() < len(marked) - _NEIGHBOURS:
        return []
    places = model.data.places * geometry.metric(model.kernel, model.data.places)
    rows = np.flatnonzero(marked)[:: 1 + marked.sum() // _MOST]
    near = KDTree(places).query(places[rows], _NEIGHBOURS + 1)[1]
    share, chance = marked[near[near != rows[:, None]]].mean(), marked.mean()
    if share < max(0.4, chance + 5 * np.sqrt(2 * chance / (_NEIGHBOURS * len(rows)))):
        return []
    centre = model.data.places[rows[marked[near].sum(axis=1).argmax()]]
    return [
        f"the outliers lie together, as near {model.prior.manifest.place(centre)}. If the field "
        "has a sharp feature there, it is lost, and the error bars do not show that. Compare with "
        "'noise: white', or choose a rougher kernel."
    ]
