"""`lcgpc predict`."""

from pathlib import Path
from typing import Annotated, Any

import typer

import lcgpc
from lcgpc.cli import options
from lcgpc.cli.options import Columns, MaxNesting, MaxOrder, MaxSeconds, ModelFile, Outputs
from lcgpc.limits import Limits
from lcgpc_runtime.errors import InputError


def predict(
    model: ModelFile,
    points: Annotated[
        Path | None, typer.Argument(metavar="[POINTS]", help="A table of points.")
    ] = None,
    grid: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=FIRST:LAST:COUNT ...",
            help="A grid in place of the table. NAME=VALUE fixes a coordinate or a covariate.",
        ),
    ] = None,
    std: Annotated[bool, typer.Option("--std", help="Add standard deviations.")] = False,
    noise: Annotated[
        bool, typer.Option("--noise", help="Predict readings, with their noise, not the field.")
    ] = False,
    draws: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Mix over N of the model's draws.")
    ] = None,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".csv, .tsv, .parquet, .nc; for a grid also .vtk, .vti.",
        ),
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
    max_size: options.MaxSize = None,
) -> None:
    """Write the posterior at points or on a grid; by default as CSV to standard output."""
    import numpy as np

    from lcgpc.cli import readings
    from lcgpc.cli.places import Places
    from lcgpc.tables import Further, ReadOptions, read_table
    from lcgpc.tables.writing import netcdf, rows, vtk

    if bool(points) == bool(grid):
        raise InputError("predict needs either a table of points or --grid.\nGive one of the two.")
    if columns and grid:
        raise InputError("--columns is for a table of points.\nLeave it out with --grid.")
    image = output if output and output.suffix.lower() in vtk.SUFFIXES else None
    dataset = output if output and output.suffix.lower() in netcdf.SUFFIXES else None
    if output:
        suffixes = rows.SUFFIXES + netcdf.SUFFIXES + vtk.SUFFIXES
        options.check_output(output, [model, points], suffixes)
    if dataset:
        netcdf.backend()
    if image and not grid:
        raise InputError("a VTK file holds a grid.\nGive --grid, or write .csv or .parquet.")
    gp = lcgpc.load(model, max_seconds=max_seconds, max_order=max_order, max_nesting=max_nesting)
    places, manifest = Places(gp), gp.get_prior().manifest
    asked = options.names(outputs)
    gp.get_prior().select(asked or None)
    if points:
        chosen = readings.chosen_columns(manifest, columns, noise=False)
        further = Further(manifest.columns.declared, manifest.columns.texts)
        how = ReadOptions(max_size=options.size(max_size))
        table = read_table(
            points, places.coordinates, (), 0, chosen, places.conventions, further, how
        )
        options.say(points, table.notes)
        Z, remedy = readings.points(table, manifest), f"Add the columns to {points}."
    else:
        lines, fixed = places.grid(grid or [])
        mesh = [part.ravel() for part in np.meshgrid(*lines.values(), indexing="ij")]
        Z = dict(zip(lines, mesh, strict=True))
        Z |= {name: np.full(len(mesh[0]), value) for name, value in fixed.items()}
        remedy = "Give each a value in --grid, as NAME=VALUE."
    names = readings.outputs_for(model, manifest, asked, Z, noise, remedy)
    header = [*Z, *names, *(f"{name}_std" for name in names if std)]
    if twice := [name for name in header if header.count(name) > 1]:
        raise InputError(f"two columns would be called {twice[0]}.\nLeave one out with --outputs.")
    if image:
        vtk.image_axes(lines)
    settings = _thinned(gp, draws, model) if draws else None
    found: Any = gp.predict(Z, return_std=std, outputs=names, noise=noise, settings=settings)
    result = dict(zip(header[len(Z) :], (np.hstack(found) if std else found).T, strict=True))
    if image:
        vtk.write_vtk(image, lines, names, result)
    elif dataset:
        netcdf.write_netcdf(dataset, lines if grid else {}, Z, names, result, places.conventions)
    else:
        rows.write_table(output, Z | result, places.conventions)
    if std and "estimate" in (method := getattr(gp, "report_", {}).get("variance", "")):
        options.say(model, [f"standard deviations are an {method}"])


def _thinned(gp: Any, count: int, model: Path) -> dict[str, Any]:
    """Evenly spread over all chains."""
    if not hasattr(gp, "draws_"):
        raise InputError(f"{model} has no draws.\nFit it again with --draws 1000.")
    flat = {name: own.reshape(1, -1, *own.shape[2:]) for name, own in gp.draws_.items()}
    total = next(iter(flat.values())).shape[1]
    chosen = sorted({i * total // count for i in range(count)}) if count < total else slice(None)
    return {name: own[:, chosen] for name, own in flat.items()}
