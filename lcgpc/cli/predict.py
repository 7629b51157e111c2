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
            help="A grid in place of the table. NAME=VALUE fixes a coordinate.",
        ),
    ] = None,
    std: Annotated[bool, typer.Option("--std", help="Add standard deviations.")] = False,
    output: Annotated[
        Path | None,
        typer.Option(
            "--output",
            "-o",
            metavar="FILE",
            help=".csv, .tsv, .parquet; for a grid also .vtk, .vti.",
        ),
    ] = None,
    columns: Columns = None,
    outputs: Outputs = None,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
) -> None:
    """Write the posterior at points or on a grid; by default as CSV to standard output."""
    import numpy as np

    from lcgpc.cli.places import Places
    from lcgpc.tables import read_table, vtk, writing

    if bool(points) == bool(grid):
        raise InputError("predict needs either a table of points or --grid.\nGive one of the two.")
    if columns and grid:
        raise InputError("--columns is for a table of points.\nLeave it out with --grid.")
    image = output if output and output.suffix.lower() in vtk.SUFFIXES else None
    if output:
        options.check_output(output, [model, points], writing.SUFFIXES + vtk.SUFFIXES)
    if image and not grid:
        raise InputError("a VTK file holds a grid.\nGive --grid, or write .csv or .parquet.")
    gp = lcgpc.load(model, max_seconds=max_seconds, max_order=max_order, max_nesting=max_nesting)
    places, every = Places(gp), gp.get_prior().outputs
    names = [every[a] for a in gp.get_prior().select(options.names(outputs) or None)]
    header = [*places.coordinates, *names, *(f"{name}_std" for name in names if std)]
    if twice := [name for name in header if header.count(name) > 1]:
        raise InputError(f"two columns would be called {twice[0]}.\nLeave one out with --outputs.")
    if points:
        chosen = options.pairs("--columns", columns, places.coordinates + every)
        table = read_table(points, places.coordinates, chosen=chosen, earlier=places.conventions)
        options.say(points, table.notes)
        Z = table.X
    else:
        lines = places.grid(grid or [])
        Z = np.column_stack([part.ravel() for part in np.meshgrid(*lines.values(), indexing="ij")])
    if image:
        vtk.image_axes(lines)
    found: Any = gp.predict(Z, return_std=std, outputs=names)
    result = dict(zip(header, np.hstack([Z, *found] if std else [Z, found]).T, strict=True))
    if image:
        vtk.write_vtk(image, lines, names, result)
    else:
        writing.write_table(output, result, places.conventions)
    if std and "estimate" in (method := getattr(gp, "report_", {}).get("variance", "")):
        options.say(model, [f"standard deviations are an {method}"])
