"""The prior of one compiled system: what a generated module exports."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Mask, Table
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.host import memory
from lcgpc_runtime.host.threads import within_quota
from lcgpc_runtime.native.kernel import Library
from lcgpc_runtime.native.manifest import Manifest, damaged, value_of
from lcgpc_runtime.observations import tables
from lcgpc_runtime.observations.values import Values
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.frame import MARGIN, Frame
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.kernel import Kernel
from lcgpc_runtime.priors.readings import ReadingKernel

_FILL = 9.96e36
_UNDERSCORE = r"\_"


class Prior:
    """Made from the text of a module's manifest and C, which is all that a pickle must carry."""

    def __init__(self, files: Mapping[str, str], home: Path | None) -> None:
        self.files, self.home = dict(files), home
        self.manifest = manifest = Manifest.parse(files["module.json"])
        self.library = Library({name: files[name] for name in manifest.sources}, home)
        if self.library.fingerprint != manifest.fingerprint:
            raise damaged("kernel.c and module.json come from different systems")
        self.coordinates, self.outputs = manifest.coordinates, manifest.outputs
        self.latents, self.parameters = manifest.latents, tuple(manifest.parameters)
        self.hyperparameters = {n: float(v) for n, v in hyper.defaults(manifest).values.items()}
        self.covariates = tuple(manifest.columns.declared)

    @within_quota(scipy=False)
    def gram(
        self,
        X: Table,
        Z: Table | None = None,
        *,
        lengthscale: Table | None = None,
        variance: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        hyperparameters: Mapping[str, Table] | None = None,
        n_basis: int | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Array:
        """The covariance B k B'^T between X (n, d) and Z (m, d), as (n*l, m*l).

        Row i*l + a is output a at point i. `Z=None` means X. `outputs` selects and orders the
        outputs on both sides.
        """
        kernel = self._chosen(lengthscale, variance, parameters, hyperparameters, n_basis)
        kernel, X, Z = self._pair(kernel, X, Z, chosen := self.select(outputs))
        Z = X if Z is None else Z
        height, width = len(X) * len(chosen), len(Z) * len(chosen)
        remedy = "Use `matvec`, which needs no matrix, or fewer points at a time."
        memory.require(height * width, f"a Gram matrix of {height:,} x {width:,}", remedy)
        rows, columns = (Values.at(points, len(self.outputs), chosen) for points in (X, Z))
        return kernel.whole_gram(rows, columns)

    @within_quota(scipy=False)
    def matvec(
        self,
        X: Table,
        Z: Table | None,
        W: Table,
        *,
        lengthscale: Table | None = None,
        variance: Table | None = None,
        parameters: Mapping[str, float] | None = None,
        hyperparameters: Mapping[str, Table] | None = None,
        n_basis: int | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Array:
        """`gram(X, Z) @ W.ravel()` as (n, l), for W of shape (m, l), without the matrix.

        `Z=None` means X, and is faster. With `outputs`, W and the result have those columns.
        """
        kernel = self._chosen(lengthscale, variance, parameters, hyperparameters, n_basis)
        chosen = self.select(outputs)
        columns = self.manifest.columns
        if Z is None:
            X, W = tables.together(columns, {"X": X, "W": W}, chosen)
        else:
            Z, W = tables.together(columns, {"Z": Z, "W": W}, chosen)
        kernel, X, Z = self._pair(kernel, X, Z, chosen)
        names = [self.outputs[a] for a in chosen]
        W = arrays.finite(arrays.observations(W, "W", names), "W", names)
        arrays.same_rows(W, "W", *((X, "X") if Z is None else (Z, "Z")))
        weights = np.zeros((len(W), len(self.outputs)))
        weights[:, chosen] = W
        out = kernel.product(X, Z, weights)
        if self.manifest.finite:
            parts = kernel.basis.parts(X if Z is None else Z)
            total = np.sum([np.tensordot(weights[run], part) for run, part in parts], axis=0)
            out += kernel.basis.times(X, total)
        return out.take(chosen, axis=1)

    def build_info(self) -> dict[str, int]:
        """`vector_width` in doubles, whether the build has `openmp`, and the `threads` it uses."""
        own = self.library
        return {"vector_width": own.lanes, "openmp": own.openmp, "threads": own.threads()}

    def latex(self, values: Mapping[str, float | Array] | None = None) -> str:
        """The equations and B, and these values."""
        lines = list(self.manifest.latex)
        for name, value in (values or {}).items():
            if np.size(value) <= 16:
                numbers = ", ".join(f"{number:.4g}" for number in np.ravel(value))
                lines.append(rf"\mathtt{{{name.replace('_', _UNDERSCORE)}}} &= \text{{{numbers}}}")
        return "$$\\begin{aligned}\n" + " \\\\\n".join(lines) + "\n\\end{aligned}$$"

    def _chosen(self, *keywords: Any) -> Kernel:
        given = hyper.read(self.manifest, *keywords)
        if given.each:
            raise InputError("'each' asks `fit` to find the values.\nGive numbers here.")
        return self.kernel(given.completed(self.manifest))

    def _pair(
        self, kernel: Kernel, X: Table, Z: Table | None, chosen: list[int]
    ) -> tuple[Kernel, Array, Array | None]:
        """Checked points, and a kernel that reaches them."""
        X, Z = self.points(X, "X", chosen), None if Z is None else self.points(Z, "Z", chosen)
        if self.manifest.spans:
            kernel = self.kernel(
                self.framed(kernel.settings, X if Z is None else np.vstack([X, Z]))
            )
        for name, own in (("X", X), ("Z", Z)):
            if own is not None:
                self.check_points(own, name, kernel)
        return kernel, X, Z

    def framed(self, settings: Hyper, X: Array) -> Hyper:
        """With a frame that holds the points, if the basis needs one."""
        if not (axes := self.manifest.spans):
            return settings
        frame, new = settings.frame, Frame.around(X[:, : len(self.coordinates)])
        if frame is None:
            return replace(settings, frame=new)
        low, high = frame.box(MARGIN)[:, axes]
        if (low <= X[:, axes]).all() and (X[:, axes] <= high).all():
            return settings
        return replace(settings, frame=replace(frame, low=new.low, high=new.high))

    def kernel(self, settings: Hyper) -> Kernel:
        kind = ReadingKernel if self.manifest.correlated else Kernel
        return kind(self.library, self.files, self.manifest, settings)

    def points(
        self,
        table: Table,
        name: str,
        chosen: Sequence[int],
        noise: bool = False,
        like: Array | None = None,
    ) -> Array:
        """For those outputs, of the field or of readings; see `Columns.points`."""
        wanted = np.array([a in chosen for a in range(len(self.outputs))])
        like = self._harmless if like is None else like
        columns = self.manifest.columns
        return columns.points(tables.points(columns, table, name), name, wanted, noise, like)

    @cached_property
    def _harmless(self) -> Array:
        """A point at whose covariates the coefficients have a value. Irrational numbers are no
        poles; the others are for roots and logarithms."""
        columns = self.manifest.columns
        rising, d = np.sqrt(3 + np.pi * np.arange(columns.width)), len(self.coordinates)
        if not any(columns.needs):
            return rising
        X = np.array(
            [size * own for own in (1 / rising, rising) for size in (1, -1, 30, -30, 1e3, 1e6)]
        )
        X[:, :d], kernel = X[0, :d], self.kernel(hyper.defaults(self.manifest))
        with np.errstate(all="ignore"):
            sound = np.isfinite(kernel.diagonal(X) + kernel.constant(X, np.ones(kernel.outputs)))
        return np.asarray(X[sound.sum(axis=1).argmax()])

    def readings(self, X: Table, Y: Table, where: str = "") -> tuple[Array, Array]:
        """Points (n, width) and values (n, l)."""
        Y = arrays.observations(Y, where + "Y", self.outputs)
        X = self.manifest.columns.points(X, where + "X", ~np.isnan(Y), True, self._harmless)
        if _FILL < np.fmax.reduce(Y, axis=None) < 1.01 * _FILL:
            warn(
                f"{where}Y holds 9.97e36, which is NetCDF's mark for a missing value, and is taken "
                "for data. Put NaN in its place."
            )
        arrays.same_rows(Y, where + "Y", X, "that of X" if where else "X")
        return X, Y

    def check_points(self, X: Array, name: str, kernel: Kernel) -> None:
        self.check_inside(X, name, kernel)
        self.manifest.check_poles(X, name, list(kernel.settings.parameters.values()))
        if self.manifest.finite and not self.manifest.spans:
            kernel.basis.check(X[:, : len(self.coordinates)], name)
        if self.manifest.varying:  # The variances bound every other entry.
            cause = "the covariance overflows.\nKeep away from poles, and choose units near 1."
            if self.manifest.version > 1:
                cause = (
                    "the covariance overflows or has no value.\nKeep away from poles, and from "
                    "roots and logarithms of negative numbers."
                )
            self._require(np.abs(kernel.diagonal(X)) < 1e250, X, name, cause)

    def inside(self, X: Array, kernel: Kernel) -> Mask:
        """Which points lie in the domain, as far as the basis covers that."""
        found = kernel.domain.contains(X)
        return (
            found & kernel.basis.covers(X[:, : len(self.coordinates)])
            if self.manifest.spans
            else found
        )

    def check_inside(self, X: Array, name: str, kernel: Kernel, covered: bool = True) -> None:
        """`covered` also asks the basis."""
        if not self.manifest.domain:
            return
        if (broken := kernel.domain.broken(X)).any():
            row, which = np.argwhere(broken)[0]
            count = int(broken.any(axis=1).sum())
            raise InputError(
                f"{self.manifest.describe(X, name, int(row))}, which is outside the domain: "
                f"{kernel.domain.texts[which]} does not hold. {count:,} of {len(X):,} rows are "
                "outside.\nLeave out such points, or widen 'domain:'."
            )
        self._check_shifts(X, kernel)
        if covered and self.manifest.spans and kernel.settings.frame:
            cause = (
                "the basis has ended: it covers the span of the data, and a tenth more on each "
                "side.\nBound every coordinate in 'domain:'."
            )
            self._require(
                kernel.basis.covers(X[:, : len(self.coordinates)])[:, None], X, name, cause
            )

    def _check_shifts(self, X: Array, kernel: Kernel) -> None:
        """The kernel of a half space has no value outside it."""
        parameters = [*kernel.settings.parameters.values()]
        for move in (own for t in self.manifest.terms if t.is_harmonic for own in t.moves):
            normal = kernel.domain.shapes[0].gradient(X[:1, : len(self.coordinates)])
            if normal @ [value_of(amount, parameters) for amount in move] < 0:
                raise InputError(
                    "with these parameters an output is shifted out of the half space.\n"
                    "Choose other values, or predict at the shifted points themselves."
                )

    def mean(self, X: Array, name: str, kernel: Kernel) -> Array:
        """The mean in the system file, (n, l)."""
        mean = kernel.mean(X)
        cause = "'mean:' has no finite value.\nLeave out such points, or change the mean."
        self._require(np.isfinite(mean), X, name, cause)
        return mean

    def _require(self, right: Mask, X: Array, name: str, otherwise: str) -> None:
        if not arrays.is_all(right):
            row = int(right.all(axis=1).argmin())
            raise InputError(f"{self.manifest.describe(X, name, row)}, where {otherwise}")

    def check_observed(self, X: Array, name: str, kernel: Kernel) -> None:
        """For the points of observations."""
        self.check_points(X, name, kernel)
        self.mean(X, name, kernel)

    def select(self, outputs: Sequence[str] | None) -> list[int]:
        """The positions of the named outputs."""
        if outputs is None:
            return list(range(len(self.outputs)))
        names = [outputs] if isinstance(outputs, str) or not np.iterable(outputs) else list(outputs)
        if not names:
            raise InputError(f"outputs is empty.\nName some of {', '.join(self.outputs)}.")
        arrays.check_names(names, "outputs", self.outputs)
        return [self.outputs.index(name) for name in names]

    def __reduce__(self) -> tuple[object, ...]:
        return Prior, (self.files, self.home)
