"""The modes of a strip, as `discrete/modes.py` finds them. They are exact along the strip.

A mode whose root mean square wave number across the strip is k has the weight exp(-k lengthscale).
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

_RUNG = 1.5  # Length scales up to this factor apart share their modes, and differ in the weights.
_MARGIN = 0.02  # of the data's span: growing and decaying modes are sized so far outside it


class Strips(Numerical):
    def _prepare(self, n_basis: int | None) -> int:
        spec, unknowns = self._spec, self._manifest.unknowns
        self._exact = exact = spec["exact"]
        across = len(self._lengths) - len(exact)
        usual = default_size(across, unknowns)
        self._wanted, free = n_basis or usual, exact if spec["continuous"] else exact[:-1]
        self.limits = (usual, usual, usual * (8 if across == 1 and not free else 3))
        own = json.dumps(spec), tuple(self._parameters), self._domain
        self._section = found = _section(*own, self._wanted)
        self._natural = natural = found.equations.lengths[exact]
        rungs = _RUNG ** np.floor(
            np.log(self._lengths[free] / natural[: len(free)]) / np.log(_RUNG)
        )
        count = (60 if len(free) == 1 else 240) * self._wanted // usual or 1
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
        v = v * (sizes / np.linalg.norm(sizes))[:, None, None, None]
        self._v = (v * found.equations.sizes[:, None]) @ found.orthonormal.T
        self._z = (
            np.where(np.abs(modes.z.real) < 1e-8 * np.abs(modes.z), 0, modes.z.real)
            + 1j * modes.z.imag
        ) / natural
        self._ends = self._box(_MARGIN)[:, exact]
        box = found.equations.box.copy()
        box[:, exact] = self._ends + np.outer([-1, 1], natural * (np.ptp(self._ends, axis=0) == 0))
        box[:, exact] = np.clip(box[:, exact], *self._domain.box[:, exact])
        self._equations = Equations(spec, self._parameters, self._domain, box)
        return 2 * len(self._z)

    def _by_roughness(self, modes: Modes) -> tuple[Any, Array]:
        """The modes as (modes, powers, unknowns, functions), and k times the length scale. Those
        of one z are first turned so that each has a k of its own."""
        G = np.tensordot(np.square(self._lengths), self._section.roughness, 1)
        v = modes.v.reshape(*modes.v.shape[:2], self._manifest.unknowns, -1).copy()
        squares, same = np.zeros(len(v)), np.unique(modes.z, axis=0, return_inverse=True)[1].ravel()
        for group in range(same.max() + 1):
            own = v[at := same == group]
            form = own.conj().reshape(len(own), -1) @ (own @ G).reshape(len(own), -1).T
            squares[at], turn = np.linalg.eigh(form)
            v[at] = np.tensordot(turn.T, own, 1)
        return v, np.sqrt(np.maximum(squares, 0))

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
