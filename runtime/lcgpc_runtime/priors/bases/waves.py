"""Exponential solutions: the real and imaginary parts of p(x) exp(z . x).

Each is sized where it is largest in a box. That is the domain's or the frame's, and else the
origin. p is a constant vector, unless a component of the variety is repeated or embedded.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array, Indices
from lcgpc_runtime.host import memory
from lcgpc_runtime.priors.bases.basis import Basis
from lcgpc_runtime.priors.bases.variety import Component, Symbol, degenerate, derivative
from lcgpc_runtime.priors.discrete import units
from lcgpc_runtime.priors.frame import Frame, Need

_COUNTS = (400, 1600, 2400)  # by default, for one, two and more free axes
_GROWTH, _MOST = 4, 6400  # the factor by which `fit` grows the basis, and its largest size


@dataclass(frozen=True)
class _Family:
    z: Any
    p: Any
    """(waves, unknowns, monomials)."""
    monomials: Indices


class Waves(Basis):
    truncated = True

    @property
    def remedy(self) -> str:
        return "Raise n_basis" + ", or add a 'domain:' line" * (not self._manifest.domain)

    def _prepare(self, n_basis: int | None) -> int:
        self._symbol = Symbol(self._spec, self._manifest.unknowns, self._parameters)
        self._wanted = n_basis or _COUNTS[min(len(self._lengths) - 2, 2)]
        memory.require(
            3 * self._wanted**2, f"a basis of {self._wanted:,} functions", "Lower n_basis."
        )
        self._wide = self._frame.wide if self._frame else self._spec.get("wide", False)
        self._sizes, components = np.ones(self._manifest.unknowns), [*self._components(False)]
        if self._frame or self._manifest.version > 1:
            self._complete_lengths(components)
            self._sizes = units.balance(self._symbol.magnitudes(), len(self._sizes), self._lengths)[
                0
            ]
        self._require_simple_roots(components)
        components = [*self._components(self._wide)]
        count = -(
            -self._wanted // max(1, sum(2 * len(self._family(own, 1).z) for own in components))
        )
        families = (self._family(own, count) for own in components)
        self._families = [replace(own, p=own.p / np.sqrt(len(components))) for own in families]
        return 2 * sum(len(own.z) for own in self._families)

    def _components(self, wide: bool) -> Iterator[Component]:
        for sheet in self._spec["sheets"]:
            axes = np.flatnonzero(np.any([powers for _, powers in sheet["polynomial"]], axis=0))
            for axis in axes.tolist() if wide else [sheet["axis"]]:
                yield Component({axis: sheet["polynomial"]}, sheet.get("degree", 0))
        for own in self._spec.get("lower", ()):
            yield Component(dict(own["polynomials"]), own["degree"])

    def _complete_lengths(self, components: Sequence[Component]) -> None:
        """An axis with no length scale of its own gets that of the roots along it."""
        z = np.vstack([own.points(9, self._lengths, self._parameters)[0] for own in components])
        for axis in np.flatnonzero(~self._has_length):
            rates = np.abs(z[:, axis])[np.abs(z[:, axis]) > 0]
            others = self._lengths[self._has_length]
            self._lengths[axis] = 1 / np.median(rates) if len(rates) else others.mean()

    def _require_simple_roots(self, components: Sequence[Component]) -> None:
        """Where parameters make roots meet and the kernel does not grow, x exp(z . x) is lost."""
        if plain := [own for own in components if len(own.polynomials) == 1 and not own.degree]:
            z = np.vstack([own.points(1, self._lengths, self._parameters)[0] for own in plain])
            near = np.abs(z[:, None] - z) <= 1e-7 * np.abs(z).max(axis=0)
            for own, copies in zip(z, near.all(axis=2).sum(axis=1), strict=True):
                found = copies > 1 and self._symbol.kernels(
                    own[None], plain[0], self._lengths, self._sizes
                )
                if found and copies > len(found[0]):
                    raise degenerate()

    def _family(self, component: Component, count: int) -> _Family:
        z, weights = component.points(count, self._lengths, self._parameters)
        which, p = self._symbol.kernels(z, component, self._lengths, self._sizes)
        z, p = z[which], p * np.sqrt(weights[which])[:, None, None]
        # These are zeros, and not left out, so that the count does not jump with the settings.
        unbounded = self._grows(z)
        z[unbounded], p[unbounded] = 0, 0
        return _Family(z, p, component.monomials(len(self._lengths)))

    def _rates(self) -> Array:
        return np.asarray(np.abs(np.vstack([own.z for own in self._families]).real).max(axis=0))

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        box, parts = self._box(), []
        X, half = X - box.mean(axis=0), np.ptp(box, axis=0) / 2
        for own in self._families:
            z, monomials = own.z, own.monomials
            exponents = sum(np.outer(x, along) for x, along in zip(X.T, z.T, strict=True))
            waves = np.exp(exponents - np.abs(z.real) @ half)[:, None]
            p = own.p @ derivative(z, monomials, self._lengths, powers).transpose(0, 2, 1)
            total = p[:, :, 0].T
            if len(monomials) > 1:  # p counts from the end at which the wave is largest.
                scaled = (X[:, None] - half * np.tanh(z.real * half)) / self._lengths
                for monomial, factors in zip(monomials[1:], p.transpose(2, 1, 0)[1:], strict=True):
                    used = np.flatnonzero(monomial)
                    total = (
                        total
                        + (scaled[..., used] ** monomial[used]).prod(axis=2)[:, None] * factors
                    )
            parts.append(waves * total)
        return np.ascontiguousarray(np.concatenate(parts, axis=2) if parts[1:] else parts[0]).view(
            float
        )

    @classmethod
    def _around(cls, X: Array, wide: bool) -> Frame:
        """Other points of the region lie a little outside the data's box. Heat explodes there."""
        pad = min(0.05, 5 / len(X)) * np.ptp(X, axis=0)
        return Frame.around(np.array([X.min(axis=0) - pad, X.max(axis=0) + pad]), wide=wide)

    def successors(self, X: Array, need: Need) -> Iterator[Frame]:
        frame = self._frame or self._around(X, self._wide)
        # Waves that grow along one axis alone favour that axis, and one end of it.
        growth = self._rates() @ np.ptp(X, axis=0) > 1 and not self._manifest.latents
        if self._is_off_centre(X) or growth:
            yield frame
        if need or growth:
            yield replace(frame, wide=not self._wide)
        most = _MOST if need == Need.MISFIT else _COUNTS[1] * bool(need)
        if not self._fixed_size and self._wanted < most:
            for wide in dict.fromkeys([self._wide, True]):
                yield replace(frame, size=min(_GROWTH * self._wanted, most), wide=wide)
