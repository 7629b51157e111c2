"""`relative`: an error in proportion to the field's value."""

from dataclasses import dataclass
from typing import ClassVar

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.noise.term import Scatter, Search, Setting


@dataclass(frozen=True)
class Relative(Scatter):
    example = "relative"
    settings: ClassVar = {"fraction": Setting(0.1)}
    searches: ClassVar = {"fraction": Search(0.01, 0.25, (1e-6, 10))}
    fraction: float

    def added(self, square: Array) -> Array:
        return self.fraction**2 * square
