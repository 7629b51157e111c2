"""`noise: student` against a Gibbs sampler, on small flows with spurious values."""

import argparse
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from scipy.linalg import cho_factor, cho_solve

import lcgpc
from benchmarks.peers import Array
from lcgpc import examples

Case = tuple[int, float, float, float]
"""Points, degrees of freedom, the noise's scale, and the length scale."""
CASES: list[Case] = [
    (40, 4, 0.05, 1),
    (40, 2.1, 0.05, 1),
    (40, 3, 0.2, 1),
    (20, 4, 0.05, 0.7),
    (40, 4, 0.05, 0.5),
    (60, 2.5, 0.1, 2),
]
_BURN_IN = 200


@dataclass(frozen=True)
class Agreement:
    mean: Array
    """The errors, in the sampler's standard deviations."""
    std: Array
    """Ours over the sampler's."""
    weight: float


def gibbs(K: Array, y: Array, scale: float, dof: float, steps: int) -> tuple[Array, Array, Array]:
    """K is the covariance at the values y and then at the targets. Returns the mean and the
    standard deviation of the targets, and the mean precision of each value over 1 / scale^2."""
    n, rng = len(y), np.random.default_rng(0)
    root, cross = np.linalg.cholesky(K[:n, :n] + 1e-10 * np.eye(n)), K[:n, n:]
    precision, draws = np.ones(n), []
    for _ in range(_BURN_IN + steps):
        factor = cho_factor(K[:n, :n] + np.diag(scale**2 / precision))
        solved = cho_solve(factor, cross)
        draws.append((y @ solved, K.diagonal()[n:] - (cross * solved).sum(axis=0), precision))
        f, e = root @ rng.normal(size=n), scale * rng.normal(size=n) / np.sqrt(precision)
        f += K[:n, :n] @ cho_solve(factor, y - f - e)
        precision = rng.gamma((dof + 1) / 2, 2 / (dof + ((y - f) / scale) ** 2))
    means, variances, precisions = map(np.array, zip(*draws[_BURN_IN:], strict=True))
    return means.mean(0), np.sqrt(variances.mean(0) + means.var(0)), precisions.mean(0)


def compare(module: ModuleType, case: Case, steps: int) -> Agreement:
    (count, dof, scale, length), rng = case, np.random.default_rng(CASES.index(case))
    X, Z, n = rng.uniform(0, 2, (count, 2)), rng.uniform(0, 2, (30, 2)), 2 * count
    K = module.gram(np.vstack([X, Z]), lengthscale=length)
    y = np.linalg.cholesky(K[:n, :n] + 1e-10 * np.eye(n)) @ rng.normal(size=n)
    y += scale * rng.normal(size=n) + (rng.random(n) < 0.08) * rng.uniform(-2, 2, n)
    mean, std, precisions = gibbs(K, y, scale, dof, steps)
    h = {"lengthscale": length, "noise.student.dof": dof}
    gp = module.GaussianProcess(noise_variance=scale**2, hyperparameters=h)
    ours, spread = map(np.ravel, gp.condition(X, y.reshape(-1, 2)).predict(Z, return_std=True))
    ratios, weights = spread / std, gp.outliers_.ravel() - np.minimum(precisions, 1)
    return Agreement(np.abs(ours - mean) / std, ratios, np.abs(weights).max())


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=50_000)
    steps, module = (
        parser.parse_args().steps,
        lcgpc.compile(examples.text("div2") + "noise: student\n"),
    )
    print(
        "| Points | dof | Scale | Length | Error of the mean | Ratio of stds | Error of a weight |"
    )
    print("|--:|--:|--:|--:|--:|--:|--:|")
    for case in CASES:
        own = compare(module, case, steps)
        errors = f"{np.median(own.mean):.2f}, at most {own.mean.max():.2f}"
        ratios = "{:.2f} ({:.2f} to {:.2f})".format(*np.quantile(own.std, [0.5, 0, 1]))
        print(f"| {' | '.join(map(str, case))} | {errors} | {ratios} | {own.weight:.2f} |")


if __name__ == "__main__":
    main()
