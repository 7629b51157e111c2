"""The named arrays of a file, before any of them is loaded."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from math import prod
from typing import Any

import numpy as np

_ERRORS = re.compile(r"(?i)\b(std\w*|err(ors?)?|rms|sigma|uncertaint\w+|variances?|noise)/")


@dataclass(frozen=True)
class Variable:
    name: str
    """With the groups that hold it, as in `run/u`."""
    shape: tuple[int, ...]
    load: Callable[[], Any]
    dimensions: tuple[str, ...] | None = None
    """The names of its axes, if the file has them."""
    unit: str = ""
    aliases: tuple[str, ...] = ()

    @property
    def size(self) -> int:
        return prod(self.shape)

    def components(self, axis: int) -> list["Variable"]:
        """`U:0`, `U:1` and so on."""
        load, names = cache(self.load), self.dimensions
        kept = [i for i in range(len(self.shape)) if i != axis % len(self.shape)]
        return [
            Variable(
                f"{self.name}:{number}",
                tuple(self.shape[i] for i in kept),
                partial(lambda index: np.take(load(), index, axis), number),
                names and tuple(names[i] for i in kept),
                self.unit,
            )
            for number in range(self.shape[axis])
        ]


def of_array(
    name: str, shape: tuple[int, ...], dtype: Any, load: Callable[[], Any], **rest: Any
) -> Iterator[Variable]:
    """The array, or each field of a structured one."""
    if not dtype.names:
        yield Variable(name, shape, load, **rest)
        return
    whole = cache(load)
    for field in dtype.names:
        own = partial(lambda key: whole()[key], field)
        yield from of_array(f"{name}/{field}", shape + dtype[field].shape, dtype[field].base, own)


def held(name: str, array: Any) -> Variable:
    return Variable(name, array.shape, lambda: array)


def shortened(variables: Sequence[Variable]) -> list[Variable]:
    """Each without its groups, unless another has the same name, or they mark an error."""
    leaves = [own.name.rpartition("/")[2] for own in variables]
    counts = Counter(leaves)
    return [
        replace(own, name=leaf, aliases=(*own.aliases, *{own.name} - {leaf}))
        if counts[leaf] == 1 and not _ERRORS.search(own.name)
        else own
        for own, leaf in zip(variables, leaves, strict=True)
    ]
