"""All that a process holds, for saving it and for the commands."""

from dataclasses import dataclass
from typing import Any

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.model import Model
from lcgpc_runtime.priors.hyper import Hyper


@dataclass(frozen=True)
class Draws:
    """What `sample_settings` found."""

    values: dict[str, Array]
    report: dict[str, Any]


@dataclass(frozen=True)
class Estimates:
    """What a fit found."""

    settings: Hyper
    noise: Array | None
    """None if it was given; likewise the mean."""
    mean: Array | None
    starts: dict[str, float]
    """The estimated parameters that the constructor was given too."""
    standard_errors: dict[str, float]
    report: dict[str, Any]
    doubts: tuple[str, ...] = ()
    """Those of the report's warnings that are about the basis. They matter only during a fit."""


@dataclass(frozen=True)
class State:
    arguments: dict[str, Any]
    """Those of the constructor."""
    model: Model
    estimates: Estimates | None
    conventions: dict[str, dict[str, str]]
    """The `epochs` of dates and the `units` in the table that `lcgpc fit` read."""
    draws: Draws | None = None
