"""Synthetic problems of any size, with a truth that lcgpc has no part in."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

import lcgpc
from benchmarks.peers import Array
from lcgpc import examples

NOISE = 0.1  # of the field's size, which is 1
_WAVES = 12


@dataclass(frozen=True)
class Field:
    """A sum of random waves as the potential: `derivative`, `div2` or `curl3`."""

    system: str
    lengthscale: float
    kernel: str = "se"

    def module(self) -> ModuleType:
        return lcgpc.compile(f"{examples.text(self.system)}kernel: {self.kernel}\n")

    def settings(self) -> dict[str, float]:
        variance = self.lengthscale**2 * (0.6 if self.kernel == "matern52" else 1.0)
        return {"lengthscale": self.lengthscale, "variance": variance, "noise_variance": NOISE**2}

    def truth(self, X: Array) -> Array:
        random = np.random.default_rng(0)
        waves, phases = random.normal(size=(_WAVES, X.shape[1])), random.uniform(0, 7, _WAVES)
        # Single precision is exact enough for noisy data, and its cosine is several times as fast.
        heights = np.cos((X @ waves.T / self.lengthscale + phases).astype(np.float32))
        gradient = heights @ waves * np.sqrt(2 / _WAVES)
        if self.system == "div2":
            return np.asarray(gradient[:, ::-1] * [1, -1])
        return np.asarray(gradient)

    def points(self, n: int, seed: int) -> Array:
        random = np.random.default_rng([seed, 1])
        return random.random((n, 2 if self.system == "div2" else 3))

    def rows(self, n: int, seed: int = 1) -> tuple[Array, Array]:
        X = self.points(n, seed)
        Y = np.random.default_rng([seed, 2]).normal(0, NOISE, X.shape)
        for start in range(0, n, 2**16):
            Y[start : start + 2**16] += self.truth(X[start : start + 2**16])
        return X, Y

    def table(self, n: int, seed: int) -> Array:
        return np.hstack(self.rows(n, seed))


FLOW = Field("div2", 0.05)
