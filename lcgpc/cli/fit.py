"""`lcgpc fit`."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

import typer

import lcgpc
from lcgpc.cli import options
from lcgpc.cli.options import Columns, MaxNesting, MaxOrder, MaxSeconds, Part, SystemFile
from lcgpc.limits import Limits
from lcgpc_runtime.errors import ClusterError, InputError


def _text(metavar: str, help: str) -> Any:
    return typer.Option(metavar=metavar, help=help)


def fit(
    system: SystemFile,
    data: Annotated[Path, typer.Argument(metavar="DATA", help="The table of observations.")],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", metavar="MODEL", help="Where to save the model."),
    ] = None,
    test: Annotated[
        Path | None, _text("TABLE", "Held-out observations to measure the error on.")
    ] = None,
    columns: Columns = None,
    missing: Annotated[
        list[str] | None, _text("VALUE", "A further fill value. `none` stops the guessing.")
    ] = None,
    keep_flagged: Annotated[
        bool, typer.Option("--keep-flagged", help="Use rows that the file marks as bad.")
    ] = False,
    axes: Annotated[
        list[str] | None, _text("NAME,...", "The coordinate along each axis of the arrays: y,x.")
    ] = None,
    lengthscale: Annotated[
        str | None, _text("VALUE", "A number, one a coordinate, or `each` to fit those.")
    ] = None,
    variance: Annotated[str | None, _text("VALUE", "A number, or one a latent: 1,0.5.")] = None,
    noise_variance: Annotated[
        str | None, _text("VALUE", "A number, one an output, or `each` to fit those.")
    ] = None,
    mean: Annotated[str | None, _text("VALUE", "0, or a constant for each unknown.")] = None,
    parameters: Annotated[
        list[str] | None, _text("NAME=VALUE ...", "Parameters of the equations.")
    ] = None,
    hyperparameters: Annotated[
        list[str] | None, _text("NAME=VALUE ...", "Other hyperparameters.")
    ] = None,
    estimate: Annotated[
        list[str] | None, _text("NAME,...", "Parameters of the equations to estimate.")
    ] = None,
    start: Annotated[list[str] | None, _text("NAME=VALUE ...", "Starting values.")] = None,
    draws: Annotated[
        int | None, typer.Option(metavar="N", help="Also sample the settings: N draws a chain.")
    ] = None,
    solver: Annotated[str, _text("NAME", "auto, exact, state-space, iterative, fourier.")] = "auto",
    tol: Annotated[str, _text("VALUE", "The error allowed in the mean, or `noise`.")] = "1e-6",
    n_basis: Annotated[
        int | None, typer.Option(help="The size of a basis of exponentials, modes or polynomials.")
    ] = None,
    random_state: Annotated[int, typer.Option(help="Seeds the subsets and probes.")] = 0,
    scheduler: Annotated[str | None, _text("ADDRESS", "A Dask scheduler: tcp://host:8786.")] = None,
    json: Annotated[bool, typer.Option("--json", help="Print JSON in place of the table.")] = False,
    parametrizable_part: Part = False,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
    max_size: options.MaxSize = None,
) -> None:
    """Estimate what is not given, condition on a table, and save the model."""
    from lcgpc.cli import readings, summary
    from lcgpc.tables import ReadOptions
    from lcgpc_runtime.arrays import check_names
    from lcgpc_runtime.priors import hyper
    from lcgpc_runtime.priors.bases.registry import kind_of

    if output:
        options.check_output(output, [system, data, test])
        options.check_model_output(output)
    if draws is not None:
        from lcgpc_runtime.inference.sampling.posterior import check_count

        check_count(draws)
    limits: Any = {"max_seconds": max_seconds, "max_order": max_order, "max_nesting": max_nesting}
    module = lcgpc.compile(system, parametrizable_part=parametrizable_part, **limits)
    manifest = module.GaussianProcess.get_prior().manifest
    if n_basis is not None and not (manifest.finite and kind_of(manifest).truncated):
        raise InputError(
            "--n-basis counts exponential solutions, modes or polynomials, and this prior has "
            "none.\nDrop it."
        )

    def named(flag: str, given: list[str] | None, known: list[str]) -> dict[str, Any] | None:
        found = options.pairs(flag, given, known).items()
        return {name: options.setting(flag, text) for name, text in found} or None

    gp = module.GaussianProcess(
        lengthscale=options.setting("--lengthscale", lengthscale),
        variance=options.setting("--variance", variance),
        noise_variance=options.setting("--noise-variance", noise_variance),
        mean=options.setting("--mean", mean),
        parameters=named("--parameters", parameters, [*module.parameters]),
        hyperparameters=named("--hyperparameters", hyperparameters, hyper.names(manifest)),
        solver=solver,
        tol=_tolerance(tol),
        n_basis=n_basis,
        random_state=random_state,
    )
    starts = named("--start", start, [*hyper.names(manifest), "noise_variance", *module.parameters])
    chosen = readings.chosen_columns(manifest, columns, noise=True)
    how = ReadOptions(missing or (), keep_flagged, options.size(max_size), options.names(axes))
    check_names(how.axes, "--axes", [*manifest.coordinates, *manifest.columns.declared])
    table = readings.observations(data, manifest, chosen, how)
    held = readings.observations(test, manifest, chosen, how, table.conventions) if test else None
    if (noise := readings.row_noise(table, manifest, chosen)) is not None and noise_variance:
        raise InputError("--noise-variance and --columns both give the noise.\nLeave one out.")
    for path, own in ((data, table), (test, held)):
        if own and manifest.domain:
            model = gp.get_state().model
            model.prior.check_inside(own.X, f"{path}, among its used rows,", model.kernel)
    with _client(scheduler) as gp.client:
        points = readings.points(table, manifest)
        gp.fit(points, table.Y, options.names(estimate), starts, noise_variance=noise)
        _save(gp, table, output)
        if draws:  # The fit is saved by now, in case this is stopped.
            gp.sample_settings(draws, random_state=random_state)
            _save(gp, table, output)
        found = summary.summarise(gp, table, held)
    print(summary.as_json(found) if json else summary.as_text(found, gp))
    print(f"Saved {output}" if output else "Nothing was saved; -o names a file.", file=sys.stderr)


def _save(gp: Any, table: Any, output: Path | None) -> None:
    if output:
        conventions = {"epochs": table.conventions.epochs, "units": table.conventions.units}
        gp.from_state(replace(gp.get_state(), conventions=conventions)).save(output)


@contextmanager
def _client(address: str | None) -> Iterator[Any]:
    if address is None:
        yield None
        return
    from lcgpc_runtime.host.extras import library

    distributed = library("distributed", "dask", "--scheduler names a Dask cluster")
    try:
        client = distributed.Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        kind = ClusterError if isinstance(error, OSError) else InputError
        raise kind(
            f"cannot reach the scheduler {address}: {error}.\nStart one: dask scheduler"
        ) from None
    with client:
        yield client


def _tolerance(text: str) -> float | str:
    """The model checks either."""
    try:
        return float(text)
    except ValueError:
        return text
