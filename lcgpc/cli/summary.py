"""What `lcgpc fit` reports, as a short table or as JSON."""

import json
import math
from typing import Any

import numpy as np

from lcgpc.cli.diagnosis import diagnose
from lcgpc.cli.readings import points
from lcgpc.tables import Table
from lcgpc_runtime.arrays import Array, rms
from lcgpc_runtime.errors import warn
from lcgpc_runtime.priors import hyper
from lcgpc_runtime.process import GaussianProcess
from lcgpc_runtime.sites import SPURIOUS


def summarise(gp: GaussianProcess, table: Table, held: Table | None) -> dict[str, Any]:
    diagnosis = diagnose(gp)
    for warning in diagnosis.warnings:
        warn(warning)
    names = ["solver", "log_likelihood", "lengthscale", "variance", "noise_variance", "mean"]
    names += ["hyperparameters", "parameters", "parameters_std", "report"]
    found = {"rows": len(table.X), "left_out": table.left_out}
    found |= {name: getattr(gp, f"{name}_") for name in names}
    found |= _errors("loo_rmse", diagnosis.residuals, gp) | {"loo_rows": len(diagnosis.residuals)}
    found["loo_coverage"] = diagnosis.coverage
    if hasattr(gp, "outliers_"):
        found["outliers"] = int((gp.outliers_ < SPURIOUS).sum())
    if held:
        prior = gp.get_prior()
        # Of a covariate that some rows lack, those rows need none.
        Z = prior.readings(points(held, prior.manifest), held.Y)[0]
        named = dict(zip(prior.manifest.columns.names, Z.T, strict=False))
        errors = np.asarray(gp.predict(named, noise=True)) - held.Y
        scored = int((~np.isnan(errors)).any(axis=1).sum())  # A basis may end before some rows.
        found |= _errors("rmse", errors, gp) | {"test_rows": scored}
    doubts = gp.report_["fit"]["warnings"] + diagnosis.warnings
    if sampling := gp.report_.get("sampling"):
        draws = gp.draws_.items()
        found["intervals"] = {n: np.quantile(own, [0.05, 0.5, 0.95], (0, 1)) for n, own in draws}
        doubts += sampling["warnings"]
    return found | {"warnings": doubts}


def _errors(key: str, errors: Array, gp: GaussianProcess) -> dict[str, Any]:
    """Outputs may differ in their units, so each that was observed has its own figure too."""
    seen = ~np.isnan(errors)
    columns = zip(gp.get_prior().outputs, errors.T, seen.T, strict=True)
    each = {name: rms(own[rows]) for name, own, rows in columns if rows.any()}
    return {key: rms(errors[seen]), f"{key}_by_output": each}


def as_json(found: dict[str, Any]) -> str:
    return json.dumps(_plain(found), allow_nan=False)


def as_text(found: dict[str, Any], gp: GaussianProcess) -> str:
    report, total = found["report"], found["rows"] + sum(found["left_out"].values())
    reasons = "".join(f"; {count:,} {reason}" for reason, count in found["left_out"].items())
    lines = {"rows": f"{found['rows']:,} of {total:,} used{reasons}"}
    keywords = gp.lengthscale, gp.variance, gp.parameters, gp.hyperparameters
    others = {name: found[name] for name in ("noise_variance", "mean")}
    given = {name for name in others if _is_given(getattr(gp, name))}
    given |= set(hyper.read(gp.get_prior().manifest, *keywords).values)
    for name, value in (found["hyperparameters"] | others).items():
        if np.ndim(value) == 2:
            lines[name] = f"{np.nanmin(value):.4g} to {np.nanmax(value):.4g} (given for each row)"
        else:
            lines[name] = f"{_numbers(value)} ({'given' if name in given else 'estimated'})"
    if "outliers" in found:
        lines["outliers"] = f"{found['outliers']:,} values have a weight below {SPURIOUS}"
    for name, value in found["parameters"].items():
        error = found["parameters_std"].get(name)
        how = "(given)" if error is None else f"± {error:.2g} (estimated)"
        lines[f"parameter {name}"] = f"{value:.6g} {how}"
    for name, (low, middle, high) in found.get("intervals", {}).items():
        spans = zip(*map(np.ravel, (middle, low, high)), strict=True)
        r_hat, size = (report["sampling"][key][name] for key in ("r_hat", "effective_size"))
        lines[f"draws of {name}"] = (
            ", ".join("{:.4g} (90%: {:.4g} to {:.4g})".format(*own) for own in spans)
            + f"; R-hat {r_hat:.3f}, effective size {size:,.0f}"
        )
    if (fit := report["fit"])["blocks"] > 1:
        lines["estimated from"] = f"{fit['values']:,} values in {fit['blocks']} blocks"
    accuracy = f", to {report['accuracy']:.0e}" if report["accuracy"] else ""
    if "accuracy_in_std" in report:
        accuracy = f", to {report['accuracy_in_std']:.1g} standard deviations"
    error = f" ± {report['log_likelihood_std']:.2g}" if "log_likelihood_std" in report else ""
    lines["solver"] = found["solver"] + accuracy
    if "residual" in report:
        lines["residual of the equations"] = f"{report['residual']:.0e} of their terms"
    lines["log likelihood"] = f"{found['log_likelihood']:.1f}{error}"
    lines["leave-one-out RMSE"] = (
        f"{_rmse(found, 'loo_rmse')} on {found['loo_rows']:,} rows; "
        f"{found['loo_coverage']:.0%} of values in their 95% intervals"
    )
    if "rmse" in found:
        lines["held-out RMSE"] = f"{_rmse(found, 'rmse')} on {found['test_rows']:,} rows"
    width = max(map(len, lines))
    return "\n".join(f"{name:{width}}  {text}" for name, text in lines.items())


def _rmse(found: dict[str, Any], key: str) -> str:
    each = [f"{name} {value:.3g}" for name, value in found[f"{key}_by_output"].items()]
    return f"{found[key]:.4g}" + f" ({', '.join(each)})" * (len(each) > 1)


def _is_given(value: object) -> bool:
    return value is not None and not isinstance(value, str)


def _numbers(value: Any) -> str:
    return ", ".join(f"{number:.4g}" for number in np.ravel(value))


def _plain(value: Any) -> Any:
    """JSON has no infinity, so that becomes null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | np.ndarray):
        return [*map(_plain, value)]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not math.isfinite(value) else value
