"""Values, ranges and grids of coordinates on the command line, as numbers or ISO dates."""

import re
from collections.abc import Iterable, Mapping, Sequence
from math import prod
from typing import Any

import numpy as np
import pandas as pd

from lcgpc.cli import options
from lcgpc.tables import Conventions
from lcgpc.tables.dates import DATE
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host import memory
from lcgpc_runtime.process import GaussianProcess

_VALUE = rf"({DATE}|[^:]+)"


class Places:
    def __init__(self, gp: GaussianProcess) -> None:
        self.coordinates, self._outputs = gp.get_prior().coordinates, gp.get_prior().outputs
        self._columns = gp.get_prior().manifest.columns
        self._names = (*self.coordinates, *self._columns.declared)
        self.conventions = Conventions(**gp.get_state().conventions)

    def values(self, flag: str, given: Iterable[str] | None) -> dict[str, Any]:
        """Of coordinates and covariates."""
        return self._values(flag, options.pairs(flag, given, self._names))

    def _values(self, flag: str, texts: Mapping[str, str]) -> dict[str, Any]:
        labels = self._columns.texts
        return {n: text if n in labels else self._value(flag, n, text) for n, text in texts.items()}

    def ranges(self, flag: str, given: Iterable[str] | None) -> dict[str, tuple[float, float]]:
        found = {}
        for name, text in options.pairs(flag, given, self.coordinates).items():
            parts = re.fullmatch(f"{_VALUE}:{_VALUE}", text)
            ends = [self._value(flag, name, part) for part in parts.groups()] if parts else [0, 0]
            if not 0 < ends[1] - ends[0] < np.inf:
                raise InputError(
                    f"{flag} has {name}={text}.\nWrite {name}=LOW:HIGH, as in {name}=0:1."
                )
            found[name] = ends[0], ends[1]
        return found

    def grid(self, given: Sequence[str]) -> tuple[dict[str, Array], dict[str, Any]]:
        """The steps of each coordinate, and the value of each covariate that has one."""
        texts, lines = options.pairs("--grid", given, self._names), {}
        for name in self.coordinates:
            remedy = f"Write {name}=FIRST:LAST:COUNT, as in {name}=0:1:50, or fix it: {name}=0."
            if name not in texts:
                raise InputError(f"--grid leaves out {name}.\n{remedy}")
            if re.fullmatch(_VALUE, texts[name]):
                lines[name] = [self._value("--grid", name, texts[name])] * 2, 1
            elif parts := re.fullmatch(f"{_VALUE}:{_VALUE}:([1-9][0-9]{{0,15}})", texts[name]):
                lines[name] = [self._value("--grid", name, parts[i]) for i in (1, 2)], int(parts[3])
                if lines[name][1] == 1 and len({*lines[name][0]}) > 1:
                    raise InputError(f"--grid has a count of 1 for {name}, not a step.\n{remedy}")
            else:
                raise InputError(f"--grid has {name}={texts[name]}.\n{remedy}")
        for name in (n for n in texts.keys() - lines if n not in self._columns.texts):
            if not re.fullmatch(_VALUE, texts[name]):
                raise InputError(f"--grid has {name}={texts[name]}.\nGive a covariate one value.")
        count = prod(count for _, count in lines.values())
        size = 4 * count * (len(lines) + 2 * len(self._outputs))
        memory.require(size, f"a grid of {count:,} points", "Use fewer.")
        steps = {
            name: np.linspace(ends[0], ends[1], count) for name, (ends, count) in lines.items()
        }
        return steps, self._values(
            "--grid", {n: texts[n] for n in self._names if n in texts.keys() - lines}
        )

    def _value(self, flag: str, name: str, text: str) -> float:
        if name not in self.conventions.epochs or not re.fullmatch(DATE, text):
            return options.number(flag, text)
        epoch = self.conventions.epochs[name]
        try:
            return float((pd.Timestamp(text) - pd.Timestamp(epoch)) / pd.Timedelta(seconds=1))
        except (TypeError, ValueError):
            raise InputError(f"{flag} has the date {text}.\nWrite it as in {epoch}.") from None
