"""The package works away from the checkout. These tests fetch its dependencies with pip."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.systems import ROOT, needs, output

USE = """
import sys
from generated import flow
gp = flow.GaussianProcess().condition([[0, 0]], [[1, 0]])
print(gp.predict([[1, 0]])[0, 0], sys.modules["lcgpc_runtime"].__file__.startswith(sys.prefix))
"""


def run(*command, cwd):
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    return output(subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True))


@needs("git")
@pytest.mark.slow
def test_an_installed_copy_compiles_and_predicts(tmp_path):
    """From a wheel, and then in its place from a git URL."""
    source, work, programs = tmp_path / "source", tmp_path / "work", tmp_path / "env" / "bin"
    left_out = shutil.ignore_patterns(".venv", ".git", ".*_cache", "build", "*.egg-info", "*.so")
    shutil.copytree(ROOT, source, ignore=left_out)
    author = ["-c", "user.name=lcgpc", "-c", "user.email=", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], [*author, "commit", "--no-verify", "-m", "Copy"]):
        run("git", *step, cwd=source)
    pip = [sys.executable, "-m", "pip", "--quiet"]
    run(*pip, "wheel", "--no-deps", source, cwd=tmp_path)
    run(sys.executable, "-m", "venv", "--without-pip", "env", cwd=tmp_path)
    pip += ["--python", programs / "python"]
    for package in (*tmp_path.glob("*.whl"), f"git+{source.as_uri()}"):
        work.mkdir()
        run(*pip, "install", "--no-compile", package, cwd=work)
        (work / "flow.txt").write_text(run(programs / "lcgpc", "example", "div2", cwd=work))
        run(programs / "lcgpc", "compile", "flow.txt", cwd=work)
        value, installed = run(programs / "python", "-c", USE, cwd=work).split()
        assert (float(value), installed) == (pytest.approx(0.6065306597), "True")
        run(*pip, "uninstall", "--yes", "lcgpc", cwd=work)
        shutil.rmtree(work)
