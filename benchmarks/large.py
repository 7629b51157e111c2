"""Large data: time, memory and error against n, beside the exact solver, KeOps and GPyTorch."""

import argparse
from collections.abc import Callable
from pathlib import Path
from typing import Any

from benchmarks import runs
from benchmarks.fields import FLOW
from benchmarks.runs import Run
from benchmarks.timing import against, alone, machine

SIZES = {
    "exact": [1000, 3000],
    "iterative": [1000, 10**4, 10**5],
    "fourier": [1000, 10**4, 10**5, 10**6, 10**7],
    "keops": [1000, 3000],
    "gpytorch": [1000, 3000],
}
_BUDGET = 120.0  # seconds for a peer


def shown(label: str, run: Callable[..., Run], *arguments: Any) -> Run:
    found = alone(run, *arguments)
    print(f"{label:28}{found}", flush=True)
    return found


def at_most(what: str, value: float, target: float) -> None:
    print(f"  {what}: {value:.3g}  {against(value, target, at_least=False)}", flush=True)


def curves(exact: Run, args: argparse.Namespace) -> None:
    found: dict[str, dict[int, Run]] = {name: {} for name in SIZES}
    for name, sizes in SIZES.items():
        for n in sizes:
            is_peer = name in ("keops", "gpytorch")
            call = (runs.peer, name, n, _BUDGET) if is_peer else (runs.ours, FLOW, n, name)
            found[name][n] = shown(f"{name}, {n:,}", *call)
    found["exact"][8000] = exact
    at_most(
        "Fourier, 1e7 over 1e6",
        found["fourier"][10**7].seconds / found["fourier"][10**6].seconds,
        12,
    )
    if args.plot:
        draw(found, args.plot)


def ten_million(exact: Run, args: argparse.Namespace) -> None:
    run = shown("1e7, with std", runs.ours, FLOW, 10**7, "auto", True)
    at_most("time / T", run.seconds / exact.seconds, 0.5)
    at_most("GB beyond the data", (run.peak - 32e7) / 1e9, 1)
    at_most("change with twice the modes", alone(runs.with_more_modes, 10**7), 1e-6)
    run = shown("fit, 1e6", runs.fitted, 10**6)
    at_most("time / T", run.seconds / exact.seconds, 1)
    at_most("error of the length scale", abs(run.notes["lengthscale"] / FLOW.lengthscale - 1), 0.1)


def cluster(exact: Run, args: argparse.Namespace) -> None:
    at_most("GB a worker", shown("Dask, 1e8", runs.on_cluster, 10**8).notes["GB a worker"], 2)


def measured(exact: Run, args: argparse.Namespace) -> None:
    if args.data is None:
        print("The measured fields need --data.")
        return
    run = shown("indoor survey", runs.magnetic, args.data)
    at_most("time / T", run.seconds / exact.seconds, 0.5)
    keops = shown("  by KeOps", runs.magnetic, args.data, 15 * run.seconds)
    ratio = keops.seconds / run.seconds
    stopped = ", and was stopped" if keops.notes["residual"] > 1e-6 else ""
    print(f"  KeOps took {ratio:.1f}x{stopped}  {against(ratio, 5)}")
    shown("robot, curl-free", runs.robot, args.data, True)
    shown("robot, free", runs.robot, args.data, False)


def draw(found: dict[str, dict[int, Run]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(11, 3.4), layout="constrained")
    panels: dict[str, Callable[[Run], float]] = {
        "seconds": lambda run: run.seconds,
        "peak memory of the process, GB": lambda run: run.peak / 1e9,
        "RMSE": lambda run: run.rmse,
    }
    for axes, (title, measure) in zip(figure.subplots(1, 3), panels.items(), strict=True):
        for name, own in found.items():
            axes.loglog(list(own), [*map(measure, own.values())], "o-", label=name, markersize=4)
        axes.set(title=title, xlabel="points")
        axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=90)


def main() -> None:
    parts = {part.__name__: part for part in (curves, ten_million, measured, cluster)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--parts", nargs="*", choices=parts, default=list(parts))
    parser.add_argument("--data", type=Path, help="the folder with the magnetic surveys")
    parser.add_argument("--plot", type=Path, help="where to draw the curves")
    args = parser.parse_args()
    print(machine(FLOW.module()))
    exact = shown("T: exact, 8,000", runs.ours, FLOW, 8000, "exact")
    for name in args.parts:
        parts[name](exact, args)


if __name__ == "__main__":
    main()
