"""The likelihood of one dense block, and the posterior that it gives, through kernel.c."""

from collections.abc import Mapping
from functools import partial
from math import isnan
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.sampling.unknowns import Density, Slopes
from lcgpc_runtime.linalg import dense
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.build import own_extension
from lcgpc_runtime.observations.data import Data, Observations

_FUNCTIONS = ("constants", "gram", "gram_gradient", "mean", "mean_gradient", "chain")


class Compiled:
    """Several threads may call it at once."""

    def __init__(self, model: Model, data: Data) -> None:
        own, library = own_extension(__file__), model.prior.library
        self._ffi, self._lib, self._kept = own.ffi, own.lib, list[Any]()
        self._doubles = partial(own.ffi.from_buffer, own.ffi.typeof("double[]"))
        observed = Observations.of(model.kernel, data)
        values, self._settings = observed.values, len(model.settings.packed(model.prior.manifest))
        members: dict[str, Any] = {name: library.address(f"lcgpc_{name}") for name in _FUNCTIONS}
        members |= {
            name: dense.address(name) for name in ("dpotrf", "dpotri", "dsymv", "dtrsv", "dsyr")
        }
        members |= {"setting_count": self._settings, "constant_count": library.constants}
        members |= {"adjoint_count": library.adjoints, "outputs": values.outputs}
        members |= {"points": len(values.points), "count": len(values), "X": values.points}
        members |= {"values": values.indices, "y": data.Y[~np.isnan(data.Y)]}
        self._problem = self._struct("problem", members | {"noise": observed.noise.variances})

    def __call__(self, h: Array, noise: Array | None, mean: Array) -> Slopes:
        at = np.concatenate([h, 0 * mean if noise is None else noise, mean])
        out, middle = np.empty(len(at) + 1), self._settings + len(mean)
        if failed := self._lib.lcgpc_likelihood(self._problem, *map(self._doubles, (at, out))):
            raise MemoryError if failed == 1 else FloatingPointError
        return out[-1], out[: self._settings], out[self._settings : middle], out[middle:-1]

    def posterior(self, arrays: Mapping[str, Any]) -> Density:
        """`arrays` are those of a `parametrisation` in kernel.h."""
        size, doubles = len(arrays["mode"]), self._doubles
        sizes = {"size": size, "product_count": len(arrays["factors"])}
        own = self._struct("parametrisation", {**arrays, **sizes})

        def density(z: Array) -> tuple[float, Array]:
            slope = np.empty(size)
            value = self._lib.lcgpc_posterior(self._problem, own, doubles(z), doubles(slope))
            if isnan(value):
                raise MemoryError
            return value, slope

        return density

    def _struct(self, name: str, members: Mapping[str, Any]) -> Any:
        """From arrays, numbers and addresses."""
        found = self._ffi.new(f"{name} *")
        for key, field in self._ffi.typeof(name).fields:
            if isinstance(value := members[key], np.ndarray):
                kind = np.float64 if field.type.item.cname == "double" else np.int64
                self._kept.append(value := self._ffi.from_buffer(np.array(value, kind, order="C")))
            setattr(found, key, self._ffi.cast(field.type, value))
        return found
