"""Saved models: an `.npz` of plain arrays and one JSON text; see docs/saved-models.md."""

import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, replace
from datetime import datetime
from math import prod
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np

from lcgpc_runtime import arrays
from lcgpc_runtime.arrays import Array
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.host.storage import saving
from lcgpc_runtime.inference.specification import Found
from lcgpc_runtime.model import Model
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.white import noise_variance
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.priors.hyper import Hyper
from lcgpc_runtime.priors.mean import checked_mean
from lcgpc_runtime.process import GaussianProcess
from lcgpc_runtime.solvers.dispatch import checked
from lcgpc_runtime.solvers.fourier.modes import Lattice
from lcgpc_runtime.solvers.fourier.posterior import Digest, FourierPosterior
from lcgpc_runtime.solvers.fourier.statistics import Summary

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Archive:
    path: Path
    system: str
    parametrization: str
    additions: dict[str, Any]
    content: dict[str, Any]


def write(
    path: Path,
    model: Model,
    arguments: Mapping[str, Any],
    found: Found | None,
    conventions: Mapping[str, Any],
) -> None:
    if not isinstance(arguments["random_state"], Integral):
        arguments = {**arguments, "random_state": None}
    data = model.data
    content = {
        "system": model.prior.files["system.txt"],
        "parametrization": model.prior.manifest.parametrization,
        "additions": json.dumps(model.prior.manifest.additions),
        "arguments": arguments,
        "table": conventions,
        "settings": asdict(model.settings),
        "mean": model.constant,
        "options": {name: getattr(model.options, name) for name in ("solver", "tol", "seed")},
        "fit": asdict(found) if found else None,
        "data": {"X": data.X, "Y": data.Y, "noise": data.noise} if data else None,
        "digest": _digest(model) if model.posterior and not data else None,
    }
    members: dict[str, Any] = {"format_version": np.array(FORMAT_VERSION)}
    members["model"] = np.array(json.dumps(_encoded(content, "", members)))
    with saving(path) as temporary, temporary.open("wb") as file:
        np.savez(file, **members)


def read(path: Path) -> Archive:
    try:
        file = path.open("rb")
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", error)
        raise InputError(f"cannot read {path}: {cause}.\nGive the path of a saved model.") from None
    with file, _damage(path), np.lib.npyio.NpzFile(file, allow_pickle=False) as members:
        version = int(members["format_version"])
        if version > FORMAT_VERSION:
            raise _NewerError(
                f"{path} has format version {version}, and this lcgpc reads up to "
                f"{FORMAT_VERSION}.\nUpgrade lcgpc."
            )
        content = _decoded(json.loads(str(members["model"])), members)
        texts = content["system"], content["parametrization"]
        if version < 1 or not all(isinstance(text, str) for text in texts):
            raise ValueError("the version or the system is not valid")
        return Archive(path, *texts, dict(json.loads(content["additions"])), content)


def restore(archive: Archive, kind: type[GaussianProcess]) -> GaussianProcess:
    """The saved process. Every value passes the checks that a user's would."""
    content, prior = archive.content, kind._prior
    with _damage(archive.path):
        process, manifest = kind(**content["arguments"]), prior.manifest
        settings, saved = _settings(manifest, content["settings"]), content["options"]
        options = kind(**{name: saved[name] for name in saved if name != "seed"})._options()
        options = replace(options, seed=abs(int(saved["seed"])))
        model = Model(prior, settings, checked_mean(manifest, content["mean"], settings), options)
        process._conventions = _conventions(content.get("table") or {}, manifest)
        found = None
        if fit := content["fit"]:
            fit = fit | {name: dict(fit[name]) for name in ("starts", "standard_errors", "report")}
            found = Found(**fit | {"settings": _settings(manifest, fit["settings"])})
        if digest := content["digest"]:
            return process._adopt(_digested(model, digest), found)
        if not (data := content["data"]):
            return process._adopt(model, found)
        X = arrays.points(data["X"], "X", prior.coordinates)
        Y = arrays.observations(data["Y"], "Y", prior.outputs)
        arrays.same_rows(Y, "Y", X, "X")
        noise = noise_variance(prior.outputs, data["noise"], Y)
    return process._adopt(model.conditioned(X, Y, noise), found)


def _digest(model: Model) -> dict[str, Any]:
    """Rows that stayed on a cluster are saved as their Fourier sums, with complex as two reals."""
    assert isinstance(model.posterior, FourierPosterior)
    digest = model.posterior.digest
    sums = {name: getattr(digest.summary, name).view(float) for name in ("weights", "values")}
    rest = {"misfit": digest.summary.misfit, "sample": digest.sample, "noise": model.noise}
    return asdict(digest.lattice) | sums | rest


def _digested(model: Model, saved: Mapping[str, Any]) -> Model:
    names, outputs = model.prior.coordinates, model.prior.outputs
    rows = [saved[name] for name in ("low", "high", "reach", "margin", "half")]
    low, high, reach, margin, half = arrays.points(rows, "the lattice", names)
    lattice = Lattice(low, high, reach, margin, half.astype(np.int64), float(saved["level"]))
    shape = len(outputs), prod(4 * int(m) + 1 for m in half)
    weights, values = (saved[name].view(complex).reshape(shape) for name in ("weights", "values"))
    summary = Summary(weights, values, float(saved["misfit"]))
    digest = Digest(lattice, summary, arrays.points(saved["sample"], "the sample", names))
    posterior = FourierPosterior(model.kernel, digest, None, model.options)
    noise = noise_variance(outputs, saved["noise"], np.zeros((1, len(outputs))))
    return replace(model, noise=noise, posterior=checked("fourier", posterior, model.options.tol))


def _conventions(saved: Mapping[str, Any], manifest: Manifest) -> dict[str, dict[str, str]]:
    found = {
        key: {n: str(text) for n, text in saved[key].items()}
        for key in ("epochs", "units")
        if saved
    }
    for name, epoch in found.get("epochs", {}).items():
        arrays.check_names([name], "the table", manifest.coordinates)
        datetime.fromisoformat(epoch)
    return found


def _settings(manifest: Manifest, saved: Mapping[str, Any]) -> Hyper:
    given = hyper.read(manifest, None, None, saved["parameters"], saved["values"], saved["n_basis"])
    if len(given.values) != len(manifest.slots) or len(given.parameters) != len(
        manifest.parameters
    ):
        raise ValueError("a setting is missing")
    return given.completed(manifest)


def _encoded(value: Any, place: str, members: dict[str, Array]) -> Any:
    """As JSON. An array goes to `members`, and leaves {"@": its name} behind."""
    if isinstance(value, np.generic):
        value = value.item()
    if value is None or isinstance(value, str | int | float):
        return value
    if (keys := arrays.keys(value)) is not None and all(isinstance(key, str) for key in keys):
        return {key: _encoded(value[key], f"{place}{key}/", members) for key in keys}
    if isinstance(value, list | tuple) and len(value) < 100:
        return [_encoded(item, f"{place}{i}/", members) for i, item in enumerate(value)]
    name = place.removesuffix("/")
    members[name] = arrays.numbers(value, name)
    return {"@": name}


def _decoded(value: Any, members: Mapping[str, Any]) -> Any:
    if isinstance(value, dict):
        if "@" in value:
            return arrays.numbers(members[value["@"]], value["@"])
        return {key: _decoded(item, members) for key, item in value.items()}
    return [_decoded(item, members) for item in value] if isinstance(value, list) else value


class _NewerError(InputError):
    """The file is whole, but of a later format."""


@contextmanager
def _damage(path: Path) -> Iterator[None]:
    try:
        yield
    except _NewerError:
        raise
    except Exception as error:  # The readers of zip, npy and JSON each have a dozen kinds.
        cause = str(error).partition("\n")[0].rstrip(".") or type(error).__name__
        raise InputError(
            f"{path} is damaged, or is not a model saved by lcgpc: {cause}.\n"
            "A model comes from `lcgpc fit -o` or `save`. If this was one, restore it from a copy."
        ) from None
