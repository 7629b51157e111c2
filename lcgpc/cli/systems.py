"""`lcgpc compile`, `inspect` and `example`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from lcgpc import examples
from lcgpc.cache import import_folder
from lcgpc.cli.options import MaxNesting, MaxOrder, MaxSeconds, Part, SystemFile
from lcgpc.folder import check_target, module_name, write_module
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from lcgpc_runtime.errors import InputError

_NEEDED = {*sys.stdlib_module_names, "numpy", "scipy", "cffi", "lcgpc", "lcgpc_runtime"}


def compile(
    system: SystemFile,
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The module goes to DIR/NAME/.")
    ] = Path("generated"),
    name: Annotated[
        str | None, typer.Option(help="The module's name; by default that of the file.")
    ] = None,
    parametrizable_part: Part = False,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
) -> None:
    """Write and build the Python module for a system."""
    from lcgpc import compiler, report, residual
    from lcgpc.codegen.files import operation_counts

    if name is not None and name != module_name(name):
        raise InputError(f"--name {name!r} cannot be imported.\nTry --name {module_name(name)}.")
    source, folder = Source.from_file(system), output / (name or module_name(system.stem))
    if folder.name in _NEEDED and not _import_line(folder).startswith("from"):
        raise InputError(f"the module would hide Python's {folder.name}.\nGive another --name.")
    check_target(folder)
    limits = Limits(max_seconds, max_order, max_nesting)
    translation = compiler.translate(source, limits, parametrizable_part)
    write_module(folder, translation.files)
    build = import_folder(folder).build_info()
    print(
        report.as_text(translation.analysis, residual.measured(translation.analysis)), "", sep="\n"
    )
    print(*operation_counts(translation.program), "", sep="\n")
    threads = f"{build['threads']} thread{'s' * (build['threads'] > 1)}"
    print(
        f"Built {folder} with vectors of {build['vector_width']} doubles and {threads}. In Python:"
    )
    print(f"  {_import_line(folder)}")
    for warning in report.warnings(translation.analysis):
        print(f"warning: {warning}", file=sys.stderr)


def inspect(
    system: SystemFile,
    json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
    latex: Annotated[bool, typer.Option("--latex", help="Print LaTeX.")] = False,
    max_seconds: MaxSeconds = Limits.seconds,
    max_order: MaxOrder = Limits.order,
    max_nesting: MaxNesting = Limits.nesting,
) -> None:
    """Print the verdict, B and the construction, without building anything."""
    from lcgpc import compiler, report, residual

    if json and latex:
        raise InputError("--json and --latex exclude each other.\nGive one of the two.")
    limits = Limits(max_seconds, max_order, max_nesting)
    form = report.as_json if json else report.as_latex if latex else report.as_text
    analysis = compiler.analyse(Source.from_file(system), limits)
    print(form(analysis, residual.measured(analysis)))


def example(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="The one to print.")] = None,
) -> None:
    """List the bundled systems, or print one."""
    if name is not None:
        print(examples.text(name), end="")
        return
    width = max(map(len, examples.names()))
    for listed in examples.names():
        print(f"{listed:{width}}  {examples.title(listed)}")


def _import_line(folder: Path) -> str:
    """How to import the module from the current directory."""
    parent, here = folder.parent.resolve(), Path.cwd()
    if parent == here:
        return f"import {folder.name}"
    if parent.is_relative_to(here):
        packages = parent.relative_to(here).parts
        if all(package == module_name(package) for package in packages):
            return f"from {'.'.join(packages)} import {folder.name}"
    return f"import sys; sys.path.insert(0, {str(parent)!r}); import {folder.name}"
