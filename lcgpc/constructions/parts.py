"""The kinds of finite part: basis functions with Gaussian weights, beside f = B g."""

from dataclasses import dataclass
from typing import TypeAlias

from lcgpc.algebra.ansatz import Field
from lcgpc.algebra.coefficients import Coefficient
from lcgpc.algebra.ring import Operator


class Gap(Exception):
    """Why no finite part completes B."""


@dataclass(frozen=True)
class Functions:
    """Solutions in closed form."""

    fields: tuple[Field, ...]
    description: str

    @property
    def size(self) -> int:
        return len(self.fields)


@dataclass(frozen=True)
class Block:
    """f = H s, for the state s = (p, D p, ...) of a function with D^n p = last . s."""

    last: tuple[Coefficient, ...]
    H: tuple[tuple[Coefficient, ...], ...]


@dataclass(frozen=True)
class States:
    """D is the derivative, or the forward difference over `step`."""

    blocks: tuple[Block, ...]
    step: Coefficient | None
    description: str

    @property
    def size(self) -> int:
        return sum(len(block.last) for block in self.blocks)


@dataclass(frozen=True)
class Waves:
    """v exp(z . x), for z on one of the sheets and v in the kernel of A(z)."""

    sheets: tuple[tuple[Operator, int], ...]
    """A polynomial in z, and the axis that it is solved for."""
    description: str

    @property
    def size(self) -> int:
        return len(self.sheets)


FinitePart: TypeAlias = Functions | States | Waves
