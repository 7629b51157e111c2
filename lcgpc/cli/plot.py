"""`lcgpc plot`."""

from pathlib import Path
from typing import Annotated

import typer

import lcgpc
from lcgpc.cli import options
from lcgpc.cli.options import MaxNesting, MaxOrder, MaxSeconds, ModelFile, Outputs
from lcgpc.limits import Limits


def plot(
    model: ModelFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FILE", help=".png, .svg or .pdf.")
    ],
    slices: Annotated[
        list[str] | None,
        typer.Option("--slice", metavar="NAME=VALUE ...", help="Fix coordinates, or covariates."),
    ] = None,
    ranges: Annotated[
        list[str] | None,
        typer.Option("--range", metavar="NAME=LOW:HIGH ...", help="By default that of the data."),
    ] = None,
    sphere: Annotated[
        bool, typer.Option("--sphere", help="Draw a globe about the origin.")
    ] = False,
    arrows: Annotated[
        bool, typer.Option("--arrows", help="Arrows in place of streamlines.")
    ] = False,
    outputs: Outputs = None,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
) -> None:
    """Draw the posterior, its uncertainty and the observations."""
    from lcgpc import plots
    from lcgpc.cli import readings
    from lcgpc.cli.places import Places

    options.check_output(output, [model], plots.SUFFIXES)
    gp = lcgpc.load(model, max_seconds=max_seconds, max_order=max_order, max_nesting=max_nesting)
    places, prior = Places(gp), gp.get_prior()
    prior.select((asked := options.names(outputs)) or None)
    fixed, spans = places.values("--slice", slices), places.ranges("--range", ranges)
    remedy = "Give each a value with --slice."
    names = readings.outputs_for(model, prior.manifest, asked, fixed, False, remedy)
    fixed = {n: value for n, value in fixed.items() if n not in prior.manifest.columns.texts}
    view = plots.choose_view(gp, names, spans, fixed, places.conventions, sphere)
    if chosen := [f"{name}={value:g}" for name, value in view.fixed.items() if name not in fixed]:
        options.say(model, [f"drawn at {' '.join(chosen)}; --slice chooses another"])
    plots.draw(view, output, sphere, arrows)
