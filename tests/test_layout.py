"""What import-linter does not see of the layout."""

import ast
from pathlib import Path

import pytest

from tests.systems import ROOT, compiled, output, python

# What only fitting, sampling, clusters, other libraries' tables, files and compiling need.
BEYOND_THE_CORE = {
    *(f"lcgpc_runtime.{name}" for name in ("inference", "distributed")),
    *(f"lcgpc.{name}" for name in ("tables", "cli", "plots", "compiler")),
    *("nutpie", "arviz", "dask", "distributed", "sklearn", "xarray", "pandas", "pyarrow", "polars"),
    *("netCDF4", "zarr", "h5py", "vtkmodules", "openpyxl", "matplotlib", "sympy", "lark"),
}


def loaded_by(expression: str, example: str) -> set[str]:
    """The modules in a new interpreter that has predicted with the process of this expression."""
    script = f"""
import sys
sys.path.append({str(Path(compiled(example).__path__[0]).parent)!r})
({expression}).predict([[0.4, 0.4]], return_std=True)
print(*sys.modules)
"""
    loaded = set(output(python("-c", script)).split())
    assert "lcgpc_runtime.process" in loaded
    return loaded


def test_every_init_file_only_exports():
    for path in [*ROOT.glob("lcgpc/**/__init__.py"), *ROOT.glob("runtime/**/__init__.py")]:
        for node in ast.parse(path.read_text()).body[1:]:
            assert ast.unparse(node).startswith(("from ", "__all__ =", "__version__ =")), path


def test_a_prior_predicts_without_scipy_sympy_or_fitting():
    loaded = loaded_by(f"__import__({compiled('div2').__name__!r}).GaussianProcess()", "div2")
    assert not loaded & {"scipy", "lcgpc", "lcgpc_runtime.saving", *BEYOND_THE_CORE}


@pytest.mark.parametrize(
    ("example", "solver"),
    [("div2", "auto"), ("div2", "fourier"), ("div2", "iterative"), ("heat", "auto")],
)
def test_conditioning_loads_only_the_core(example: str, solver: str) -> None:
    module, keywords = compiled(example), {"solver": solver, "noise_variance": 0.01}
    process = f"__import__({module.__name__!r}).GaussianProcess(**{keywords})"
    Y = [[1.0] * len(module.outputs)]
    loaded = loaded_by(f"{process}.condition([[0.3, 0.3]], {Y})", example)
    assert not loaded & {"lcgpc", "lcgpc_runtime.saving", *BEYOND_THE_CORE}


@pytest.mark.parametrize("example", ["div2", "heat"])
def test_a_saved_model_loads_only_the_core(example: str, tmp_path: Path) -> None:
    module, path = compiled(example), tmp_path / "model.npz"
    module.GaussianProcess().condition([[0.3, 0.3]], [[1.0] * len(module.outputs)]).save(path)
    loaded = loaded_by(f"__import__('lcgpc').load({str(path)!r})", example)
    assert not loaded & {"lcgpc_runtime.solvers.fourier", *BEYOND_THE_CORE}
