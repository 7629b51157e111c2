"""The commands, gathered into one program."""

from typing import Annotated

import typer

import lcgpc
from lcgpc.cli import fit, plot, predict, systems

app = typer.Typer(
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _show_version(asked: bool) -> None:
    if asked:
        print(f"lcgpc {lcgpc.__version__}")
        raise typer.Exit


@app.callback(epilog="Example: lcgpc example div2 > flow.txt")
def program(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Print the version and exit.")
    ] = False,
) -> None:
    """Compile linear equations to Gaussian processes that obey them exactly."""


for command, example in (
    (systems.compile, "lcgpc compile maxwell.txt"),
    (systems.inspect, "lcgpc inspect maxwell.txt --json"),
    (systems.example, "lcgpc example maxwell > maxwell.txt"),
    (fit.fit, "lcgpc fit flow.txt frame.vec -o flow.npz"),
    (predict.predict, "lcgpc predict flow.npz --grid x=0:1:50 y=0:1:50 --std -o flow.csv"),
    (plot.plot, "lcgpc plot field.npz --slice z=0 t=0 -o field.png"),
):
    app.command(epilog=f"Example: {example}")(command)
