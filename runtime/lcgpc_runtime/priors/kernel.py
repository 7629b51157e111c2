"""The covariance of a prior at fixed settings."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np

from lcgpc_runtime.arrays import Array, Random
from lcgpc_runtime.native.kernel import CompiledKernel, Library
from lcgpc_runtime.native.manifest import Manifest, quotient_at
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors.bases.basis import Basis
from lcgpc_runtime.priors.domains.domain import Domain, domain_at
from lcgpc_runtime.priors.hyper import Hyper


class Kernel(CompiledKernel):
    """It is B k B'^T. Only covariances with `whole` in their names add the finite part."""

    def __init__(
        self, library: Library, files: Mapping[str, str], manifest: Manifest, settings: Hyper
    ) -> None:
        super().__init__(library, len(manifest.outputs), settings.packed(manifest))
        self.files, self.manifest, self.settings = files, manifest, settings

    def moved(self, packed: Array) -> "Kernel":
        """The same at other settings."""
        settings = self.settings.unpacked(self.manifest, packed)
        return type(self)(self._library, self.files, self.manifest, settings)

    @cached_property
    def basis(self) -> Basis:
        """For a prior with a finite part."""
        from lcgpc_runtime.priors.bases.registry import kind_of

        return kind_of(self.manifest)(self, self.manifest, self.settings)

    @cached_property
    def domain(self) -> Domain:
        parameters, d = [*self.settings.parameters.values()], len(self.manifest.coordinates)
        return domain_at(self.manifest.domain, parameters, d)

    def mean(self, X: Array) -> Array:
        """The mean in the system file, with any solution that the finite part adds to it."""
        out = super().mean(X)
        return out + self.basis.offset(X) if self.manifest.has_offset else out

    def constant(self, X: Array, vector: Array) -> Array:
        """What a constant field, (l,) or (l, k), adds to the outputs at the points. That is the
        vector itself, unless an output has covariates; then it has a first axis for the points."""
        if not self.manifest.carried:
            return vector
        out, parameters = np.repeat(vector[None], len(X), 0), [*self.settings.parameters.values()]
        for output, unknown, quotient in self.manifest.carried:
            factor = quotient_at(quotient, parameters, X)
            out[:, output] += np.multiply.outer(factor, vector[unknown])
        return out

    def constants(self, values: Values, vectors: Array) -> Array:
        """The same of (l, k) for each value, (N, k)."""
        found = self.constant(values.points, vectors)
        return found[values.point, values.output] if found.ndim == 3 else found[values.output]

    def noise_product(self, X: Array, Z: Array, W: Array) -> Array | float:
        """The share of correlated noise in `product`."""
        return 0.0

    def private(self, values: Values) -> Array:
        """For a run of readings along `manifest.sequence`: the covariance of the noise that no
        reading before or after it shares."""
        return np.zeros((len(values),) * 2)

    def noise_draw(self, X: Array, random: Random) -> Array:
        """Of that noise, (n, l)."""
        return np.zeros((len(X), self.outputs))

    def whole_gram(self, rows: Values, columns: Values) -> Array:
        out = self.gram(rows, columns)
        if self.manifest.finite:
            from scipy.linalg import blas

            left, right = self.basis.features(rows).T, self.basis.features(columns).T
            blas.dgemm(1.0, right, left, 1.0, out.T, trans_a=True, overwrite_c=True)
        return out

    def whole_diagonal(self, X: Array) -> Array:
        out = self.diagonal(X)
        return out + self.basis.variances(X) if self.manifest.finite else out
