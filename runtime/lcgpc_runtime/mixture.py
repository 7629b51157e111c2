"""Predictions that average over draws of the settings."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError, warn
from lcgpc_runtime.host import progress, threads
from lcgpc_runtime.model import Model
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.setting import NoiseSetting
from lcgpc_runtime.predictions import predictions
from lcgpc_runtime.priors import draws
from lcgpc_runtime.priors.mean import checked_mean


class Mixture:
    """Its variance is the average of the draws' variances, plus the variance of their means."""

    def __init__(
        self,
        model: Model,
        settings: object,
        Z: Table,
        outputs: Sequence[str] | None,
        noise: bool,
        spread: str | None,
    ) -> None:
        """`spread` says which will be asked for: "variance", "covariance" or neither."""
        given = draws.checked(model.prior.manifest, settings)
        if model.data is None:
            raise InputError("settings needs data in memory.\nCall `fit` or `condition` with them.")
        self._mean = self._spread = np.zeros(())
        count, order = draws.count(given), model.data.count()
        with (
            progress.task("Mixing the draws") as report,
            threads.suited_to(order),
            warnings.catch_warnings(record=True, action="always") as caught,
        ):
            for number, own in enumerate(_conditioned(model, given), 1):
                field = predictions(
                    own, Z, outputs, own.noise.variance if noise and own.noise else None
                )
                change = field.mean() - self._mean  # Welford's update
                self._mean = self._mean + change / number
                if spread:
                    square = np.outer(change, change) if spread == "covariance" else change**2
                    self._spread = (
                        self._spread + getattr(field, spread)() + square * (1 - 1 / number)
                    )
                report(number / count)
        self._spread = self._spread / count
        for text, kind in [*{str(own.message): own.category for own in caught or ()}.items()][:3]:
            warn(text, kind)

    def mean(self) -> Array:
        return self._mean

    def variance(self) -> Array:
        return self._spread

    covariance = variance


def _conditioned(model: Model, given: dict[str, Array]) -> Iterator[Model]:
    assert model.data
    data, manifest = model.data, model.prior.manifest
    for draw in draws.each(manifest, given, model.settings):
        mean, noise = model.constant if draw.mean is None else draw.mean, data.noise
        if draw.noise is not None:
            noise = NoiseModel(
                NoiseSetting(draw.noise, manifest.outputs, manifest.white).variance(data.Y)
            )
        own = Model(
            model.prior, draw.settings, checked_mean(manifest, mean, draw.settings), model.options
        )
        yield own.conditioned(data.X, data.Y, noise)
