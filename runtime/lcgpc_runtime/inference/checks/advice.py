"""Warnings that name what a model's noise lacks."""

from collections.abc import Mapping, Sequence

import numpy as np

from lcgpc_runtime.arrays import Array
from lcgpc_runtime.inference.blocks import block_rows
from lcgpc_runtime.inference.checks import ties
from lcgpc_runtime.inference.checks.sample import Sample
from lcgpc_runtime.inference.checks.spread import Spread
from lcgpc_runtime.native.manifest import Manifest
from lcgpc_runtime.observations.data import Data
from lcgpc_runtime.priors import geometry
from lcgpc_runtime.priors.kernel import Kernel

_BLOCKS = (2, 480)  # one from the whole region, and one small neighbourhood
_FEWEST = 20  # values of an output
_CLEAN = 1e-6  # of the data's variance: noise that is a simulation's rounding or truncation
_GAIN = (12, 0.04)  # in log likelihood: in all, and for each value
_UNLIKE = 10  # the ratio of two outputs' noise variances that is worth a word
_ORDER = ""


def advice(
    kernel: Kernel, data: Data, spare: Mapping[str, Array], shared: bool, seed: int
) -> list[str]:
    """`spare` has covariates that the model does not use. `shared` says that one noise variance
    was estimated for all outputs."""
    parts = block_rows(data, *_BLOCKS, np.random.default_rng(seed)) or [np.arange(len(data))]
    samples = [own for rows in parts if (own := Sample.of(kernel, data, rows))]
    if not samples:
        return []
    spreads = _spreads(kernel, data, samples)
    if not spreads:
        return []
    count = sum(len(own.data.values) for own in samples)
    found = _tails(kernel.manifest, spreads, count)
    found += _ties(kernel, data, samples, spare)
    # Outliers or drift may have hit one output harder than another.
    return found or (_unlike(kernel.manifest, spreads, count) if shared else [])


def _spreads(kernel: Kernel, data: Data, samples: Sequence[Sample]) -> dict[int, Spread]:
    """For the outputs that have enough values, and noise to speak of."""
    error, other, noise, output = np.hstack([own.cavities() for own in samples])
    y = np.concatenate([own.data.values.pick(data.Y[own.rows]) for own in samples])
    found = {}
    for a in range(kernel.outputs):
        if (at := output == a).sum() >= _FEWEST:
            own = Spread(error[at], other[at], noise[at], y[at] - error[at])
            if max(1, own.least) * np.median(noise[at]) > _CLEAN * y[at].var() > 0:
                found[a] = own
    return found


def _unlike(manifest: Manifest, spreads: Mapping[int, Spread], count: int) -> list[str]:
    loud = max(spreads, key=lambda a: spreads[a].least)
    quiet = min(spreads, key=lambda a: spreads[a].most)
    if spreads[loud].least < _UNLIKE * spreads[quiet].most:
        return []
    if (
        sum(own.rescaled - own.as_fitted for own in spreads.values())
        < _GAIN[0] + 4 * _GAIN[1] * count
    ):
        return []
    return [
        f"{manifest.outputs[loud]} is far noisier than {manifest.outputs[quiet]}, and one "
        'noise variance was fitted for all outputs. Give GaussianProcess(noise_variance="each"), '
        "or --noise-variance each."
    ]


def _tails(manifest: Manifest, spreads: Mapping[int, Spread], count: int) -> list[str]:
    """An output is not judged for a term that it has."""
    has = {(use.kind, a) for use in manifest.scatter for a in use.outputs}
    judged = {a: own for a, own in spreads.items() if ("student", a) not in has}
    heavy = sum(max(0, own.student()) for own in judged.values())
    relative = sum(
        max(0, own.relative()) for a, own in judged.items() if ("relative", a) not in has
    )
    if max(heavy, relative) < (least := _GAIN[0] + _GAIN[1] * count):
        return []
    if relative > heavy:
        cause = "the errors grow with the size of the values, unless the prior misses their peaks"
        other = " If the largest values are spurious, use student instead." * (heavy > least)
        return [f"{cause}. {_line(manifest, 'relative')}{other}"]
    return [f"the residuals have heavy tails, as from outliers. {_line(manifest, 'student')}"]


def _ties(
    kernel: Kernel, data: Data, samples: Sequence[Sample], spare: Mapping[str, Array]
) -> list[str]:
    manifest, d = kernel.manifest, len(kernel.manifest.coordinates)
    names, taken = manifest.columns.names, {i for use in manifest.correlated for i in use.columns}
    taken |= {d + i for own in manifest.columns.needs for i in own}
    spare = {name: own for name, own in spare.items() if own.shape == (len(data),)}
    columns = spare | {name: data.X[:, i] for i, name in enumerate(names) if i not in taken}
    if manifest.sequence is None:
        columns[_ORDER] = np.arange(float(len(data)))
    places = data.places * geometry.metric(kernel, data.places)
    kinds: dict[str, tuple[str, ...]] = dict.fromkeys(spare, ("offset", "linear", "drift")) | {
        _ORDER: ("drift",)
    }
    for i, name in enumerate(names):  # Along one axis of space, the field itself may be smoother.
        kinds[name] = ("offset", "drift") * (d == 1 or i >= d or name.lower() in ("t", "time"))
    candidates = [(kind, name, column) for name, column in columns.items() for kind in kinds[name]]
    if not (tie := ties.strongest(samples, candidates, places)):
        return []
    if tie.column == _ORDER:
        taken_names = {*names, *manifest.columns.declared, *manifest.outputs, *manifest.parameters}
        name = next((own for own in ("t", "time", "row") if own not in taken_names), "row_number")
        return [
            "the errors of consecutive rows are alike, as when a sensor drifts. Give the time or "
            f"the number of each row as a further column, with 'covariates: "
            f"{', '.join([*manifest.columns.declared, name])}'. {_line(manifest, f'drift({name})')}"
        ]
    if tie.kind == "linear":
        return [f"the errors follow {tie.column}. {_line(manifest, f'linear({tie.column})')}"]
    how = "the same" if tie.kind == "offset" else "nearly the same"
    other = " If the field itself varies so quickly, choose a rougher kernel." * (
        d == 1 and tie.column == names[0]
    )
    line = _line(manifest, f"{tie.kind}({tie.column})")
    return [f"readings with {how} {tie.column} have errors that are alike. {line}{other}"]


def names_a_term(warning: str) -> bool:
    """Whether its remedy is a change to `noise:`, as `_line` writes it."""
    return "'noise:" in warning


def _line(manifest: Manifest, term: str) -> str:
    """The remedy."""
    uses, names = manifest.columns.noise, manifest.columns.names
    if manifest.columns.noise_by_output:
        instead = ", in place of white" * (term == "student")
        return f"Add '{term}' to the lines under 'noise:'{instead}."
    written = [
        u.kind + f"({', '.join(names[i] for i in u.columns)})" * bool(u.columns) for u in uses
    ]
    terms = [*(written or ["white"]), term]
    if term == "student":
        terms = [term, *(own for own in written if own != "white")]
    return f"{'Change the line to' if uses else 'Add this line'}: 'noise: {' + '.join(terms)}'."
