"""What a notebook shows of a process that has data. It computes nothing that takes long."""

from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from lcgpc_runtime.model import Model
from lcgpc_runtime.state import Estimates

_MOST_NUMBERS = 12
_LEFT = 'style="text-align: left"'


def html(title: str, model: Model, found: Estimates | None, errors: Mapping[str, float]) -> str:
    """`errors` are the standard errors of parameters."""
    lines = [("data", _data(model)), ("solver", _solver(model)), *_settings(model, errors)]
    if _knows_likelihood(model):
        value, error = model.log_likelihood(), model.distribution.report.get("log_likelihood_std")
        lines.append(("log likelihood", f"{value:.1f}" + (f" ± {error:.2g}" if error else "")))
    lines += [("warning of fit", text) for text in (found.report["warnings"] if found else ())]
    rows = "".join(
        f"<tr><th {_LEFT}>{escape(name)}</th><td {_LEFT}>{escape(str(text))}</td></tr>\n"
        for name, text in lines
    )
    prior = model.prior
    heading = f"{title}: {', '.join(prior.outputs)} of {', '.join(prior.coordinates)}"
    system = f"{prior.files['system.txt'].strip()}\n\n{prior.manifest.parametrization.strip()}"
    return (  # The classes keep MathJax from reading dollar signs as formulas.
        f'<div class="tex2jax_ignore mathjax_ignore">\n<b>{escape(heading)}</b>\n'
        f"<table>\n{rows}</table>\n"
        f"<details><summary>Equations and B</summary><pre>{escape(system)}</pre></details>\n</div>"
    )


def _data(model: Model) -> str:
    if model.data is None:
        return "rows that stayed on the cluster"
    return f"{len(model.data):,} rows, {model.data.count():,} observed values"


def _solver(model: Model) -> str:
    report, text = model.distribution.report, model.options.solver
    if "accuracy_in_std" in report:
        text += f", to {report['accuracy_in_std']:.1g} standard deviations"
    elif report.get("accuracy"):
        text += f", to {report['accuracy']:.0e}"
    if "residual" in report:
        text += f"; the equations hold to {report['residual']:.0e} of their terms"
    return text


def _settings(model: Model, errors: Mapping[str, float]) -> list[tuple[str, str]]:
    assert model.noise
    found = [*model.settings.values.items(), ("noise_variance", model.noise.variance)]
    found += [("mean", model.constant)] * bool(model.constant.any())
    return [(name, _numbers(value)) for name, value in found] + [
        (name, f"{value:.6g}" + (f" ± {errors[name]:.2g}" if name in errors else ""))
        for name, value in model.settings.parameters.items()
    ]


def _numbers(value: Any) -> str:
    if np.ndim(value) > 1 or np.size(value) > _MOST_NUMBERS:
        return f"{np.nanmin(value):.4g} to {np.nanmax(value):.4g}"
    return ", ".join(f"{number:.4g}" for number in np.ravel(value))


def _knows_likelihood(model: Model) -> bool:
    """An exact solver finds it as it conditions; the others estimate it when first asked."""
    solver = getattr(model.distribution, "base", model.distribution)  # beside a finite part
    return (
        solver is None or getattr(solver, "exact", False) or "log_likelihood_std" in solver.report
    )
