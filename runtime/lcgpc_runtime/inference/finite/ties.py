"""Correlated noise in the search without gradients. Its variances are ratios to the white noise,
whose size has a closed form, unless that is given."""

import numpy as np
from scipy.linalg import solve_triangular

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import SingularError
from lcgpc_runtime.inference.scales import Scales
from lcgpc_runtime.inference.space import noise_searches
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel


class Ties:
    """A variable is the logarithm of a setting over its usual value."""

    def __init__(self, manifest: Manifest, spec: Specification, scales: Scales) -> None:
        searches, usual = noise_searches(manifest, scales.X), {}
        self.variances = [f"{use.name}.variance" for use in manifest.correlated]
        for use, name in zip(manifest.correlated, self.variances, strict=True):
            power = float(scales.power[use.outputs].mean())
            white = 0.01 * power if spec.noise is not None else power if spec.each_noise else 1.0
            term = use.at(spec.settings.values)
            usual[name] = white / (term.diagonal(scales.X[:, use.columns]).mean() or 1.0)
        usual |= {name: own.middle for name, own in searches.items()}
        self._usual = {slot.name: usual[slot.name] for slot in spec.free if slot.name in usual}
        self._free_noise = spec.noise is None
        ends = {name: np.log(own.bounds) - np.log(own.middle) for name, own in searches.items()}
        self.box = np.reshape([ends.get(name, (-25, 25)) for name in self._usual], (-1, 2)).T

    def vector(self, settings: Hyper | None) -> Array:
        """Variances without their white noise say nothing."""
        values = settings.values if settings and not self._free_noise else self._usual
        return np.log([float(values[name]) / usual for name, usual in self._usual.items()])

    def values(self, u: Array) -> dict[str, Array]:
        return {
            n: np.asarray(usual * np.exp(own))
            for (n, usual), own in zip(self._usual.items(), u, strict=True)
        }


def whitened(kernel: Kernel, values: Values, white: Array, columns: Array) -> tuple[Array, float]:
    """L^-1 `columns` and log det L, where L L^T is the noise of the values. It has a block for each
    output."""
    if not kernel.manifest.correlated and (white > 0).all():
        return columns / np.sqrt(white)[:, None], float(np.log(white).sum()) / 2
    out, total = np.empty(columns.shape), 0.0
    for output in np.unique(values.output):
        at = np.flatnonzero(values.output == output)
        try:
            L = np.linalg.cholesky(kernel.gram(values[at], values[at]) + np.diag(white[at]))
        except np.linalg.LinAlgError:
            raise SingularError(
                "noise_variance is 0, and the prior has finitely many functions.\n"
                "Give a positive value."
            ) from None
        out[at] = solve_triangular(L, columns[at], lower=True, check_finite=False)
        total = total + np.log(L.diagonal()).sum()
    return out, float(total)
