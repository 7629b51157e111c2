"""The settings of the noise that is independent between values, given the forecast of each."""

import numpy as np
from scipy.optimize import Bounds, minimize

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.inference.space import LEAST_NOISE
from lcgpc_runtime.inference.specification import Specification
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.scatter import Errors, Scattering
from lcgpc_runtime.noise.white import NOISE

_REACH = 2.0  # of a logarithm in one climb: the forecasts hold only near the present noise


class ScatterSearch:
    """`u` has the logarithms of the free settings, with `noise_variance` last."""

    def __init__(
        self, manifest: Manifest, spec: Specification, white: Array | None, spreads: Array
    ) -> None:
        """`white` is a first `noise_variance`, and `spreads` has the size of each output."""
        self._uses, self._spec = manifest.scatter, spec
        searches = {f"{u.name}.{key}": s for u in self._uses for key, s in u.term.searches.items()}
        self._fixed = {name: spec.settings.values[name] for name in searches}
        self._names = [slot.name for slot in spec.free if slot.name in searches]
        rows = [
            (float(spec.start.get(n, searches[n].middle)), *searches[n].bounds) for n in self._names
        ]
        if spec.noise is None and white is not None:
            self._shape = white.shape
            power = np.square(np.where(spreads > 0, spreads, spreads.max() or 1.0))
            starts = np.broadcast_to(spec.start.get(NOISE, white), white.shape).ravel()
            sizes = power if white.ndim else [power.min()]
            rows += [
                (own, LEAST_NOISE * size, 1e4 * max(own, size))
                for own, size in zip(starts, sizes, strict=True)
            ]
        self.u, low, high = np.log(np.reshape(rows, (-1, 3))).T
        self._low, self._high = np.minimum(low, self.u), np.maximum(high, self.u)

    def settings(self, u: Array) -> tuple[dict[str, Array], Array]:
        """With `noise_variance`."""
        own, white = np.split(np.exp(u), [len(self._names)])
        values = self._fixed | dict(zip(self._names, map(np.array, own), strict=True))
        return values, white.reshape(self._shape) if self._spec.noise is None else self._spec.noise

    def scattering(self, u: Array | None = None, rows: Indices | slice = slice(None)) -> Scattering:
        values, white = self.settings(self.u if u is None else u)
        return Scattering(self._uses, values, self._spec.applied(NoiseModel(white)[rows].variance))

    def learn(self, errors: Errors, rows: Indices) -> float:
        """Climbs the log likelihood of the errors in those rows, and returns it."""
        errors = Errors(errors.error[rows], errors.variance[rows], errors.square[rows])
        seen = ~np.isnan(errors.error)

        def value(u: Array) -> float:
            return float(self.scattering(u, rows).moments(errors).log_density[seen].sum())

        start, count = value(self.u), int(seen.sum())
        if not len(self.u):
            return start
        box = Bounds(
            np.maximum(self._low, self.u - _REACH), np.minimum(self._high, self.u + _REACH)
        )
        options = {"maxiter": 8, "gtol": 1e-5, "ftol": 1e-3 / count, "eps": 1e-6}
        result = minimize(
            lambda u: (start - value(u)) / count,
            self.u,
            method="L-BFGS-B",
            bounds=box,
            options=options,
        )
        self.u = result.x
        return float(start - result.fun * count)
