"""The constant vectors that solve the equations, and so may be added to the mean."""

from collections.abc import Sequence

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array, Table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.named import one_or_each, require
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.priors.hyper import Hyper


def checked_mean(manifest: Manifest, value: Table | None, hyper: Hyper) -> Array:
    """A constant solution of the equations, (l,). Declared outputs may be left to follow."""
    outputs, unknowns = manifest.outputs, manifest.outputs[: manifest.unknowns]
    if (named := arrays.keys(value)) is None:
        vector = arrays.numbers(0.0 if value is None else value, "mean")
        if vector.ndim == 0 and vector != 0 and len(unknowns) > 1:
            raise InputError(
                f"mean is the single number {vector}.\n"
                f"Give 0, or one for each of {', '.join(unknowns)}."
            )
        named = list(outputs if vector.shape == (len(outputs),) else unknowns)
        vector = one_or_each(vector, "mean", named)
        value = dict(zip(named, np.broadcast_to(vector, len(named)), strict=True))
    assert value is not None
    vector = one_or_each(value, "mean", outputs, default=0.0)
    require(vector, np.isfinite(vector), "mean", "a number")
    for output in (output for output, _, _ in manifest.carried if vector[output]):
        raise InputError(
            f"mean has {vector[output]:g} for {outputs[output]}, which depends on covariates.\n"
            "Give 0 for it, or leave it out: its mean follows from that of the unknowns."
        )
    if vector.any():
        parameters = list(hyper.parameters.values())
        if follow := [a for a, name in enumerate(outputs) if name not in (*unknowns, *named)]:
            conditions = manifest.constant_conditions(parameters)
            own = conditions[conditions[:, follow].any(axis=1)]
            own /= np.abs(own[:, follow]).max(axis=1, keepdims=True)
            vector[follow] = np.linalg.lstsq(own[:, follow], -own @ vector, rcond=None)[0]
        manifest.check_mean(vector.tolist(), parameters)
    return vector


def allowed_constants(manifest: Manifest, parameters: Sequence[float], sizes: Array) -> Array:
    """A basis, (l, k), that is orthonormal when each output is measured in its own size."""
    from scipy.linalg import null_space

    conditions = manifest.constant_conditions(parameters) * sizes
    conditions = conditions[conditions.any(axis=1)]
    basis = np.eye(len(sizes))
    if len(conditions):
        basis = null_space(conditions / np.abs(conditions).max(axis=1, keepdims=True))
    return np.asarray(sizes[:, None] * np.where(np.abs(basis) < 1e-14, 0, basis))
