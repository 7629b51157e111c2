"""A table as the arguments of a process: its points with their covariates, and its noise."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lcgpc.cli import options
from lcgpc.tables import Conventions, Further, ReadOptions, Table, read_table
from lcgpc_runtime.errors import InputError
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.noise.white import NOISE


def chosen_columns(manifest: Manifest, given: list[str] | None, noise: bool) -> dict[str, str]:
    """From `--columns`, which may name one for the `noise`."""
    return options.pairs("--columns", given, dict.fromkeys([*_names(manifest), *[NOISE] * noise]))


def observations(
    path: Path,
    manifest: Manifest,
    chosen: Mapping[str, str],
    how: ReadOptions,
    earlier: Conventions | None = None,
) -> Table:
    """A table that is read after an `earlier` one needs no noise."""
    columns, outputs = manifest.columns, manifest.outputs
    pairs = zip(columns.used, columns.needed(noise=True).T, strict=True)
    needed = {name: [outputs[a] for a in own.nonzero()[0]] for name, own in pairs}
    names = [*columns.declared]
    if _has_noise(manifest, chosen) and not earlier:
        names, needed[NOISE] = [*names, NOISE], [*outputs]
    further = Further(names, columns.texts, needed)
    table = read_table(
        path, manifest.coordinates, outputs, manifest.unknowns, chosen, earlier, further, how
    )
    options.say(path, table.notes)
    return table


def row_noise(table: Table, manifest: Manifest, chosen: Mapping[str, str]) -> Any:
    return table.further[NOISE] if _has_noise(manifest, chosen) else None


def _has_noise(manifest: Manifest, chosen: Mapping[str, str]) -> bool:
    return NOISE in chosen and NOISE not in _names(manifest)


def _names(manifest: Manifest) -> tuple[str, ...]:
    return (*manifest.coordinates, *manifest.columns.declared, *manifest.outputs)


def points(table: Table, manifest: Manifest) -> dict[str, Any]:
    covariates = {n: own for n, own in table.further.items() if n in manifest.columns.declared}
    return dict(zip(manifest.coordinates, table.X.T, strict=True)) | covariates


def outputs_for(
    model: Path,
    manifest: Manifest,
    asked: Sequence[str],
    given: Iterable[str],
    noise: bool,
    remedy: str,
) -> list[str]:
    """Those that were `asked`; by default, all that need no covariate but the `given` ones."""
    columns, given = manifest.columns, set(given)
    lacks = {
        output: [
            name for name, own in zip(columns.used, needs, strict=True) if own and name not in given
        ]
        for output, needs in zip(manifest.outputs, columns.needed(noise), strict=True)
    }
    found = [*asked] or [name for name in lacks if not lacks[name]] or [*lacks]
    for name in (name for name in found if lacks.get(name)):
        what = f"a reading of {name}" if noise else name
        raise InputError(f"{what} needs {', '.join(lacks[name])}.\n{remedy}")
    left = [f"{name} needs {', '.join(own)}, and is left out" for name, own in lacks.items() if own]
    options.say(model, [] if asked else left)
    return found
