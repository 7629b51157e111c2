"""A module's `array_gram`, which runs the module's `arrays.py` when it is first called."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import Any, NoReturn

from lcgpc_runtime.errors import BuildError, InputError
from lcgpc_runtime.native.manifest import damaged


class ArrayKernel:
    """It reads the text at once, so that it outlives the folder and can be pickled."""

    def __init__(self, path: Path, fingerprint: int) -> None:
        self._path, self._fingerprint, self._text = path, fingerprint, b""
        with suppress(OSError):  # The rest of the module works without it.
            self._text = path.read_bytes()

    def array_gram(
        self,
        X: Any,
        Z: Any = None,
        *,
        lengthscale: Any = None,
        variance: Any = None,
        parameters: Mapping[str, Any] | None = None,
        hyperparameters: Mapping[str, Any] | None = None,
        n_basis: int | None = None,
        outputs: Sequence[str] | None = None,
    ) -> Any:
        """`gram` in the array library of the arguments: NumPy, JAX or PyTorch.

        The result is (n*l, m*l) for X (n, d) and Z (m, d). That library can differentiate it with
        respect to the points, the hyperparameters and the parameters.
        """
        return self._function(
            X,
            Z,
            lengthscale=lengthscale,
            variance=variance,
            parameters=parameters,
            hyperparameters=hyperparameters,
            n_basis=n_basis,
            outputs=outputs,
        )

    @cached_property
    def _function(self) -> Any:
        scope: dict[str, Any] = {"__name__": "arrays"}
        try:
            exec(compile(self._text, self._path, "exec"), scope)
            function, fingerprint = scope["array_gram"], scope["FINGERPRINT"]
        except (SyntaxError, ValueError, NameError, KeyError):
            raise damaged("arrays.py is missing or incomplete") from None
        if fingerprint != self._fingerprint:
            raise damaged("arrays.py and module.json come from different systems")
        scope["InputError"] = InputError  # Alone, the file knows only ValueError.
        return function

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_function"}


def from_earlier_release(*arguments: object, **keywords: object) -> NoReturn:
    """Stands for `array_gram` in a module that has none."""
    raise BuildError(
        "this module was written by an earlier release of lcgpc, and has no array_gram.\n"
        "Compile again: run `lcgpc compile` on the module's system.txt."
    )
