"""The terms that a system file names, and the outputs that have each."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.noise.registry import TERMS
from lcgpc_runtime.noise.term import Term


@dataclass(frozen=True)
class Use:
    kind: str
    name: str
    """What stands before the names of its settings: `noise.drift`, `noise.speed.offset2`."""
    columns: list[int]
    outputs: list[int]

    @property
    def term(self) -> Any:
        """The class."""
        return TERMS[self.kind]

    def at(self, values: Mapping[str, Array]) -> Any:
        """The term, with its own among these settings."""
        return self.term(**{key: float(values[f"{self.name}.{key}"]) for key in self.term.settings})


def of_kind(uses: Sequence[Use], kind: type[Term]) -> list[Use]:
    return [use for use in uses if issubclass(use.term, kind)]
