"""The modes of a strip, as `discrete/modes.py` finds them. They are exact along the strip.

A mode whose root mean square wave number across the strip is k has the weight exp(-k lengthscale).
Where every frequency has modes, their coefficients fall with the degree as in `collocation.py`.
Free frequencies along the strip have the spectrum of a squared exponential.
"""

import json
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.priors.bases.frequencies import frequencies
from lcgpc_runtime.priors.bases.numerical import Numerical
from lcgpc_runtime.priors.discrete.equations import Equations
from lcgpc_runtime.priors.discrete.modes import Modes, Section, default_size, section
from lcgpc_runtime.priors.domains.domain import Domain

_RUNG = 2.0  # Length scales up to this factor apart share their modes, and differ in the weights.
_MOST = 800  # modes at the default size: those with the largest weights
_STEEPEST = 20  # the logarithm by which a high degree may count more than the lowest
_MARGIN = 0.02  # of the data's span: growing and decaying modes are sized so far outside it


class Strips(Numerical):
    def _prepare(self, n_basis: int | None) -> int:
        spec, unknowns = self._spec, self._manifest.unknowns
        self._exact = exact = spec["exact"]
        across = len(self._lengths) - len(exact)
        free = exact if spec["continuous"] else exact[:-1]
        usual = default_size(across, unknowns, bool(free))
        self._wanted = n_basis or usual
        cheap = across == 1 and not free
        self.limits = (usual, *[usual * (4 if cheap else 1)] * 2, usual * (8 if cheap else 3))
        self.growth = 4 if cheap else 2
        own = json.dumps(spec), tuple(self._parameters), self._domain
        self._section = found = _section(*own, self._wanted)
        self._natural = natural = found.equations.lengths[exact]
        rungs = _RUNG ** np.floor(
            np.log(self._lengths[free] / natural[: len(free)]) / np.log(_RUNG)
        )
        count = (48 if len(free) == 1 else 192) * self._wanted // usual or 1
        xi, weights = frequencies(count, len(free))
        modes = _modes(found, count, tuple(rungs), spec["continuous"])
        if not len(modes.z):
            raise InputError(
                "no mode of the strip meets the equations and the boundary conditions.\n"
                "Raise n_basis, choose other parameters, or bound every coordinate in 'domain:'."
            )
        beyond = np.square(self._lengths[free] / natural[: len(free)] / rungs) - 1
        weights = weights * np.exp(-np.square(xi) @ beyond / 2)
        v, rates = self._by_roughness(modes)
        sizes = np.sqrt(weights[modes.source]) * np.exp(rates.min() - rates)
        kept = np.sort(np.argsort(-sizes)[: _MOST * self._wanted // usual + 1])
        v, z = v[kept] * (sizes[kept] / np.linalg.norm(sizes))[:, None, None, None], modes.z[kept]
        self._v = np.tensordot(v * found.equations.sizes[:, None], found.orthonormal.T, 1)
        self._z = np.where(np.abs(z.real) < 1e-8 * np.abs(z), 1j * z.imag, z) / natural
        self._ends = self._box(_MARGIN)[:, exact]
        box = found.equations.box.copy()
        box[:, exact] = self._ends + np.outer([-1, 1], natural * (np.ptp(self._ends, axis=0) == 0))
        box[:, exact] = np.clip(box[:, exact], *self._domain.box[:, exact])
        self._equations = Equations(spec, self._parameters, self._domain, box)
        return 2 * len(self._z)

    @property
    def remedy(self) -> str:
        if np.isfinite(self._domain.box[:, self._exact]).any():
            return "Raise n_basis, or move a bound such as t > 0 to where the data begin"
        return super().remedy

    def _by_roughness(self, modes: Modes) -> tuple[Any, Array]:
        """The modes as (modes, powers, unknowns, functions), and minus the logarithm of each one's
        weight. Those of one z are first turned so that their weights are independent."""
        own, continuous = self._section, self._spec["continuous"]
        if continuous:
            decay = np.arcsinh(self._lengths / own.equations.lengths)
            root = own.orthonormal.T * np.exp(np.minimum(own.space.degrees @ decay, _STEEPEST))
        else:
            sizes, directions = np.linalg.eigh(np.tensordot(self._lengths**2, own.roughness, 1))
            root = directions * np.sqrt(np.maximum(sizes, 0))
        v = modes.v.reshape(*modes.v.shape[:2], self._manifest.unknowns, -1).copy()
        starts = np.flatnonzero(np.append(True, (modes.z[1:] != modes.z[:-1]).any(axis=1)))
        counts, norms = np.diff(starts, append=len(v)), np.zeros(len(v))
        for count in np.unique(counts):
            at = starts[counts == count, None] + np.arange(count)
            turn, norms[at], _ = np.linalg.svd(
                np.tensordot(v[at], root, 1).reshape(*at.shape, -1), False
            )
            turned = turn.conj().transpose(0, 2, 1) @ v[at].reshape(*at.shape, -1)
            v[at] = turned.reshape(*at.shape, *v.shape[1:])
        return v, np.log(norms) if continuous else norms

    def _unknowns(self, X: Array, powers: Sequence[int]) -> Array:
        exact, z, v = self._exact, self._z, self._v
        across = self._section.space.at(X, [p * (a not in exact) for a, p in enumerate(powers)])
        v = (
            v
            * (z[:, :-1] ** [powers[axis] for axis in exact[:-1]]).prod(axis=1)[:, None, None, None]
        )
        lower = np.diag(np.arange(1, v.shape[1]) / self._natural[-1], 1)
        for _ in range(powers[exact[-1]]):
            v = z[:, -1, None, None, None] * v + np.einsum("mn,knuf->kmuf", lower, v)
        t = X[:, exact] - self._ends.mean(axis=0)
        anchors = np.where(z.real > 0, self._ends[1], self._ends[0])
        growth = ((X[:, None, exact] - anchors) * z.real).sum(axis=2)
        total = sum(
            np.tensordot(across, own.T, 1) * (t[:, -1, None, None] / self._natural[-1]) ** power
            for power, own in enumerate(v.transpose(1, 0, 2, 3))
        )
        waves = np.exp(growth + 1j * (t @ z.imag.T))
        return np.ascontiguousarray(total * waves[:, None]).view(float)


@lru_cache(maxsize=2)
def _section(spec: str, parameters: tuple[float, ...], domain: Domain, size: int) -> Section:
    return section(json.loads(spec), parameters, domain, size)


@lru_cache(maxsize=24)
def _modes(own: Section, count: int, lengths: tuple[float, ...], continuous: bool) -> Modes:
    xi = frequencies(count, len(lengths))[0] / np.array(lengths)
    return own.continuous(xi) if continuous else own.discrete(xi)
