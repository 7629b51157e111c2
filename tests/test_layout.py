"""What import-linter does not see of the layout."""

import ast

from tests.systems import ROOT, compiled, output, python


def test_every_init_file_only_exports():
    for path in [*ROOT.glob("lcgpc/**/__init__.py"), *ROOT.glob("runtime/**/__init__.py")]:
        for node in ast.parse(path.read_text()).body[1:]:
            assert ast.unparse(node).startswith(("from ", "__all__ =", "__version__ =")), path


def test_a_prior_predicts_without_scipy_sympy_or_fitting():
    script = f"""
import sys
sys.path.append({str(compiled("div2").__path__[0])!r} + "/..")
__import__({compiled("div2").__name__!r}).GaussianProcess().predict([[0, 0]], return_std=True)
print(*sys.modules)
"""
    loaded = set(output(python("-c", script)).split())
    heavy = {f"lcgpc_runtime.{name}" for name in ("inference", "saving", "distributed")}
    assert "lcgpc_runtime.process" in loaded
    heavy |= {"sklearn", "pandas", "xarray", "pyarrow", "polars", "dask"}
    assert loaded.isdisjoint({"scipy", "sympy", "lcgpc", *heavy})
