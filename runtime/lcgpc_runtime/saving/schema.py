"""The keys of a saved model, which docs/saved-models.md defines. None comes from a field's name."""

import json
from collections.abc import Mapping
from dataclasses import replace
from datetime import datetime
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.host.threads import within_quota
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.model import NoiseModel
from lcgpc_runtime.noise.white import noise_variance
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import draws, hyper
from lcgpc_runtime.priors.frame import Frame
from lcgpc_runtime.priors.mean import checked_mean
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.saving import archive
from lcgpc_runtime.solvers.choice import checked, read_options
from lcgpc_runtime.state import Draws, Estimates, State

FORMAT_VERSION = 2
"""The newest. A model that needs nothing beyond format 1 is written in that."""
_ARGUMENTS = ["lengthscale", "variance", "noise_variance", "mean", "parameters", "hyperparameters"]
_ARGUMENTS += ["solver", "tol", "n_basis", "random_state"]
_TABLE = ("epochs", "units")
_LATTICE = ("low", "high", "reach", "margin", "half")


def save(path: Path, state: State) -> None:
    model, table = state.model, state.conventions
    data, options = model.data, model.options
    arguments = {key: state.arguments[key] for key in _ARGUMENTS if key in state.arguments}
    if not isinstance(arguments.get("random_state", 0), Integral):
        arguments["random_state"] = None
    content = {
        "system": model.prior.files["system.txt"],
        "parametrization": model.prior.manifest.parametrization,
        "additions": json.dumps(model.prior.manifest.additions),
        "arguments": arguments,
        "table": {key: table[key] for key in _TABLE if table},
        "settings": _from_settings(model.settings),
        "mean": model.constant,
        "options": {"solver": options.solver, "tol": options.asked, "seed": options.seed},
        "fit": _from_estimates(state.estimates) if state.estimates else None,
        "data": _from_data(data, model.prior.manifest) if data else None,
        "digest": _from_statistics(model) if model.posterior and not data else None,
    }
    framed = model.settings.frame or (state.estimates and state.estimates.settings.frame)
    if state.draws:
        content["draws"] = {"values": state.draws.values, "report": state.draws.report}
    newer = framed or state.draws or model.prior.manifest.version > 1
    archive.write(path, 2 if newer else 1, content)


class SavedModel:
    """First what the compiler needs; then, given its prior, the state."""

    def __init__(self, path: Path) -> None:
        self._path, self._content = path, (content := archive.read(path, FORMAT_VERSION))
        with archive.damage(path):
            self.system, self.parametrization = content["system"], content["parametrization"]
            self.additions = dict(json.loads(content["additions"]))
            if not (isinstance(self.system, str) and isinstance(self.parametrization, str)):
                raise ValueError("the system is not valid")

    def state(self, prior: Prior) -> State:
        """Every value passes the checks that a user's would."""
        content, manifest = self._content, prior.manifest
        with archive.damage(self._path):
            arguments, saved = dict(content["arguments"]), content["options"]
            arrays.check_names([*arguments], "arguments", _ARGUMENTS)
            settings = _to_settings(manifest, content["settings"])
            options = read_options(saved["solver"], saved["tol"], 0)
            options = replace(options, seed=abs(int(saved["seed"])))
            mean = checked_mean(manifest, content["mean"], settings)
            model, table = Model(prior, settings, mean, options), content.get("table") or {}
            estimates = _to_estimates(manifest, content["fit"]) if content["fit"] else None
            state = State(arguments, model, estimates, _to_conventions(manifest, table))
            if drawn := content.get("draws"):
                own = Draws(draws.checked(manifest, drawn["values"]), dict(drawn["report"]))
                state = replace(state, draws=own)
            if content["digest"]:
                return replace(state, model=_with_statistics(model, content["digest"]))
            if not (data := content["data"]):
                return state
            X = arrays.points(data["X"], "X", manifest.columns.names)
            Y = arrays.observations(data["Y"], "Y", prior.outputs)
            arrays.same_rows(Y, "Y", X, "X")
            noise = NoiseModel(noise_variance(prior.outputs, data["noise"], Y))
        return replace(state, model=model.conditioned(manifest.columns.marked(X, True), Y, noise))


def _from_data(data: Data, manifest: Manifest) -> dict[str, Any]:
    return {
        "X": data.X[:, : len(manifest.columns.names)],
        "Y": data.Y,
        "noise": data.noise.variance,
    }


def _from_settings(own: hyper.Hyper) -> dict[str, Any]:
    found = {"values": own.values, "parameters": own.parameters, "n_basis": own.n_basis}
    if not (frame := own.frame):
        return found
    box = {"low": frame.low, "high": frame.high}
    return found | {"frame": box | {"size": frame.size, "wide": frame.wide, "costs": frame.costs}}


def _to_settings(manifest: Manifest, saved: Mapping[str, Any]) -> hyper.Hyper:
    given = hyper.read(manifest, None, None, saved["parameters"], saved["values"], saved["n_basis"])
    if len(given.values) + len(given.parameters) < len(manifest.slots) + len(manifest.parameters):
        raise ValueError("a setting is missing")
    frame = _to_frame(manifest, saved["frame"]) if "frame" in saved else None
    return replace(given.completed(manifest), frame=frame)


def _to_frame(manifest: Manifest, saved: Mapping[str, Any]) -> Frame:
    rows = [saved["low"], saved["high"], saved["costs"] or [1] * len(manifest.coordinates)]
    low, high, costs = arrays.points(rows, "the frame", manifest.coordinates)
    size, wide = saved["size"], saved["wide"]
    if not ((low <= high).all() and (costs > 0).all() and isinstance(size, int) and size >= 0):
        raise ValueError("the frame is not valid")
    return Frame(
        (*low.tolist(),),
        (*high.tolist(),),
        size,
        bool(wide),
        (*costs.tolist(),) if saved["costs"] else (),
    )


def _from_estimates(own: Estimates) -> dict[str, Any]:
    found = {"settings": _from_settings(own.settings), "noise": own.noise, "mean": own.mean}
    return dict(found, starts=own.starts, standard_errors=own.standard_errors, report=own.report)


def _to_estimates(manifest: Manifest, saved: Mapping[str, Any]) -> Estimates:
    starts, errors, report = (dict(saved[key]) for key in ("starts", "standard_errors", "report"))
    settings = _to_settings(manifest, saved["settings"])
    return Estimates(settings, saved["noise"], saved["mean"], starts, errors, report)


def _from_statistics(model: Model) -> dict[str, Any]:
    """Rows that stayed on a cluster are saved as their Fourier sums, with complex as two reals."""
    assert model.noise
    own, sums = model.distribution.statistics.lattice, model.distribution.statistics.sums
    rows = own.low, own.high, own.reach, own.margin, own.half
    return dict(zip(_LATTICE, rows, strict=True)) | {
        "level": own.level,
        "weights": sums.weights.view(float),
        "values": sums.values.view(float),
        "misfit": sums.misfit,
        "sample": model.distribution.statistics.sample,
        "noise": model.noise.variance,
    }


@within_quota()
def _with_statistics(model: Model, saved: Mapping[str, Any]) -> Model:
    # Only a model from a cluster has these, and no other should wait for the Fourier solver.
    from lcgpc_runtime.priors.modes import Lattice
    from lcgpc_runtime.solvers.fourier.posterior import FourierPosterior
    from lcgpc_runtime.solvers.fourier.statistics import FourierSums, SufficientStatistics

    names, outputs = model.prior.coordinates, model.prior.outputs
    low, high, reach, margin, half = arrays.points([saved[k] for k in _LATTICE], "lattice", names)
    lattice = Lattice(low, high, reach, margin, half.astype(np.int64), float(saved["level"]))
    shape = len(outputs), prod(4 * int(m) + 1 for m in half)
    weights, values = (saved[key].view(complex).reshape(shape) for key in ("weights", "values"))
    sums = FourierSums(weights, values, float(saved["misfit"]))
    sample = arrays.points(saved["sample"], "the sample", names)
    statistics = SufficientStatistics(lattice, sums, sample)
    posterior = FourierPosterior(model.kernel, statistics, None, model.options)
    noise = NoiseModel(noise_variance(outputs, saved["noise"], np.zeros((1, len(outputs)))))
    return model.solved("fourier", checked("fourier", posterior, model.options), noise)


def _to_conventions(manifest: Manifest, saved: Mapping[str, Any]) -> dict[str, dict[str, str]]:
    found = {key: {n: str(text) for n, text in saved[key].items()} for key in _TABLE if saved}
    for name, epoch in found.get("epochs", {}).items():
        arrays.check_names([name], "the table", [*manifest.coordinates, *manifest.columns.declared])
        datetime.fromisoformat(epoch)
    return found
