"""What a command wants from a file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    missing: Sequence[str] = ()
    """Further fill values, as numbers or words. `none` among them stops the guessing."""
    keep_flagged: bool = False
    max_size: int | None = None
    """Bytes of expanded input. By default it follows the memory."""
    axes: Sequence[str] = ()
    """The coordinate along each axis of arrays that do not say."""

    @property
    def guesses(self) -> bool:
        return "none" not in self.missing


@dataclass(frozen=True)
class Request:
    coordinates: Sequence[str]
    further: Sequence[str]
    """Covariates and the noise. Like outputs, they may be left without a column."""
    outputs: Sequence[str]
    unknowns: int
    chosen: Mapping[str, str]
    """The user's say on columns, by number or header."""
    options: ReadOptions

    @property
    def names(self) -> list[str]:
        return [*self.coordinates, *self.further, *self.outputs]

    @property
    def words(self) -> list[str]:
        """Those that a header is expected to hold."""
        return [*self.names, *(own for own in self.chosen.values() if not own.isdigit())]
