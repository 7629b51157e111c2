"""How nutpie calls a density: through Python, or straight into C."""

import warnings
from functools import cache, partial
from types import SimpleNamespace
from typing import Any

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.host import extras
from lcgpc_runtime.inference.sampling.compiled import CompiledDensity
from lcgpc_runtime.inference.sampling.unknowns import Density

# nutpie does not document its way into C, which it keeps for PyMC. Other versions go through
# Python, which gives the same draws in about twice the time.
_KNOWN = "0.16."


@cache
def library(name: str) -> Any:
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        return extras.library(name, "sampling", "the settings are to be sampled")


class ThroughPython:
    """`model` is for `nutpie.sample`. Its one variable is z."""

    def __init__(self, density: Density, size: int) -> None:
        self._density, self._draws, self._stopped = density, 0, False
        self.failures: list[Exception] = []
        self.model = library("nutpie.compiled_pyfunc").from_pyfunc(
            size,
            lambda: self._guarded,
            lambda *_: self._kept,
            [np.dtype(float)],
            [(size,)],
            ["z"],
            make_initial_point_fn=partial(_first, self._guarded, size),
        )

    def draws(self) -> int:
        return self._draws

    def stop(self) -> None:
        """The steps that are left take no time: they get a standard normal density. With none at
        all, nutpie would panic when it next tunes its step."""
        self._stopped = True

    def _guarded(self, z: Array) -> tuple[float, Array]:
        try:
            if not self._stopped:
                return self._density(z)
        except Exception as error:  # nutpie would lose its kind.
            self.failures.append(error)
            self.stop()
        return -float(z @ z) / 2, -z

    def _kept(self, z: Array) -> dict[str, Array]:
        self._draws += 1
        return {"z": z}


class IntoC:
    """The same, but no chain waits for its turn at the interpreter."""

    def __init__(self, density: CompiledDensity, size: int) -> None:
        self._state, memory, (step, keep) = density.callbacks()
        self.failures: list[Exception] = []
        self.model = library("nutpie.compile_pymc").CompiledPyMCModel(
            dims={},
            compiled_logp_func=SimpleNamespace(address=step),
            compiled_expand_func=SimpleNamespace(address=keep),
            initial_point_func=partial(_first, density, size),  # This keeps the C's arrays alive.
            shared_data={},
            user_data=memory,
            n_expanded=size,
            shape_info=(["z"], None, [(size,)]),
            logp_func=None,
            expand_func=None,
            _n_dim=size,
            _shapes={"z": (size,)},
            _coords={},
        )

    def draws(self) -> int:
        return int(self._state.draws)

    def stop(self) -> None:
        self._state.stopped = 1


Callbacks = ThroughPython | IntoC


def callbacks_for(density: Density, size: int) -> Callbacks:
    if isinstance(density, CompiledDensity) and library("nutpie").__version__.startswith(_KNOWN):
        return IntoC(density, size)
    return ThroughPython(density, size)


def _first(density: Density, size: int, seed: int) -> Array:
    """A chain's start, spread as the posterior is, so that R-hat can tell chains apart."""
    z = np.random.default_rng(seed).normal(size=size)
    return next((own for own in (z, z / 3, z / 10) if np.isfinite(density(own)[0])), 0 * z)
