"""Each base kernel, with and without the equations, on measured fields.

The data are not part of this project; docs/study.md gives their sources and the files' form.
"""

import argparse
import warnings
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import lcgpc
from benchmarks.peers import Array
from lcgpc import examples

KERNELS = [
    "se",
    "matern32",
    "matern52",
    "matern72",
    "matern92",
    "rq",
    "periodic",
    "linear",
    "constant",
]
HELMHOLTZ = """coordinates: x, y
unknowns: u, v
latents: phi, psi
parametrization:
  u = dx(phi) + dy(psi)
  v = dy(phi) - dx(psi)
"""
Rows = tuple[Array, Array]


@dataclass(frozen=True)
class DataSet:
    file: str
    equations: str
    d: int
    every: int = 0
    """Train on every so many rows, from the first, and test on the others or on `test_file`."""
    test_file: str = ""
    tracks: tuple[int, ...] = ()
    """Else the track of each row. Every fourth track is held out."""

    def split(self, folder: Path) -> tuple[Rows, Rows]:
        rows = np.loadtxt(folder / self.file, delimiter=",", skiprows=1)
        kept = (
            np.array(self.tracks) % 4 != 3
            if self.tracks
            else np.arange(len(rows)) % self.every == 0
        )
        train, test = rows[kept], rows[~kept]
        if self.test_file:
            test = np.loadtxt(folder / self.test_file, delimiter=",", skiprows=1)
        d = self.d
        return (train[:, :d], train[:, d : 2 * d]), (test[:, :d], test[:, d : 2 * d])

    def system(self, constrained: bool, kernel: str) -> str:
        coordinates, unknowns = (", ".join(names[: self.d]) for names in ("xyz", "uvw"))
        free = f"coordinates: {coordinates}\nunknowns: {unknowns}\nequations: none\n"
        if constrained and self.equations == HELMHOLTZ:  # Each part has its own length scale.
            return f"{HELMHOLTZ}kernel:\n  phi: {kernel}\n  psi: {kernel}\n"
        return f"{self.equations if constrained else free}kernel: {kernel}\n"


SETS = {
    "magnetic": DataSet(
        "mag_jidling_train.csv", examples.text("curl3"), 3, 25, "mag_jidling_test.csv"
    ),
    "soap film": DataSet("piv_soapfilm.csv", examples.text("div2"), 2, 11),
    "wind": DataSet("wind_200hpa_jan.csv", examples.text("tangent"), 3, 53),
    "GLAD": DataSet(
        "drifters_glad.csv", HELMHOLTZ, 2, tracks=tuple(i // 32 for i in range(1, 1184))
    ),
    "LASER": DataSet("drifters_laser.csv", HELMHOLTZ, 2, tracks=tuple(i % 20 for i in range(240))),
}


def measure(system: str, train: Rows, test: Rows) -> list[str]:
    """RMSE, mean log predictive density and coverage. A star marks a fit that gave a warning."""
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        try:
            gp = lcgpc.compile(system).GaussianProcess().fit(*train)
        except lcgpc.Error as error:
            if "no variance" not in str(error):
                raise
            return ["no variance", "", ""]
    mean, std = gp.predict(test[0], return_std=True)
    errors, variance = test[1] - mean, std**2 + gp.noise_variance_
    return [
        f"{np.sqrt(np.mean(errors**2)):#.3g}{'*' * bool(gp.report_['fit']['warnings'])}",
        f"{-np.mean(errors**2 / variance + np.log(2 * np.pi * variance)) / 2:.2f}",
        f"{np.mean(errors**2 < 1.96**2 * variance):.0%}",
    ]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path, help="the folder with the files")
    parser.add_argument("--sets", nargs="*", choices=SETS, default=list(SETS))
    parser.add_argument("--kernels", nargs="*", default=KERNELS)
    args = parser.parse_args()
    print("| Data | Kernel | RMSE | Free | Log density | Free | Coverage | Free |")
    print("|---|---|--:|--:|--:|--:|--:|--:|")
    for name in args.sets:
        if not (args.data / SETS[name].file).is_file():
            parser.error(f"{args.data / SETS[name].file} is missing; see docs/study.md")
        rows = SETS[name].split(args.data)
        for number, kernel in enumerate(args.kernels):
            pair = [
                measure(SETS[name].system(constrained, kernel), *rows)
                for constrained in (True, False)
            ]
            cells = [cell for both in zip(*pair, strict=True) for cell in both]
            print(f"| {'' if number else name} | `{kernel}` | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    main()
