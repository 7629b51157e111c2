"""Fresh environments with old versions of the dependencies.

`python -m tests.environments NAME FOLDER` makes one for the tests. NAME is floors or colab.
"""

import os
import subprocess
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
COLAB = [  # in the late summer of 2025
    *("numpy==2.0.2", "pandas==2.2.2", "scipy==1.16.1", "sympy==1.13.3", "matplotlib==3.10.0"),
    *("pyarrow==18.1.0", "openpyxl==3.1.5", "rich==13.9.4", "typer==0.16.0", "click==8.2.1"),
    *("cffi==1.17.1", "pycparser==2.22", "psutil==5.9.5", "threadpoolctl==3.6.0"),
    *("filelock==3.19.1", "platformdirs==4.3.8", "setuptools==75.2.0", "packaging==25.0"),
]
COLAB_EXTRAS = [
    *("dask==2025.5.0", "distributed==2025.5.0", "xarray==2025.8.0", "h5py==3.14.0"),
    *("scikit-learn==1.6.1", "polars==1.25.2"),
]


def floors(*extras):
    """The lowest versions that pyproject.toml allows."""
    optional = [line for extra in extras for line in PROJECT["optional-dependencies"][extra]]
    pins = [line.replace(">=", "==") for line in [*PROJECT["dependencies"], *optional]]
    return [*pins, "click<8.3"]  # With a later one, typer 0.16 lets a required option be missing.


def run(*command, cwd=None, **variables):
    """Away from this checkout's packages. Returns the standard output."""
    left_out = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")
    environment = {name: value for name, value in os.environ.items() if name not in left_out}
    done = subprocess.run(
        command, cwd=cwd, env=environment | variables, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Environment:
    def __init__(self, folder):
        run(sys.executable, "-m", "venv", "--clear", "--without-pip", folder)
        self.programs = Path(folder).absolute() / "bin"
        self.python = self.programs / "python"

    def pip(self, *arguments):
        return run(sys.executable, "-m", "pip", "--python", self.python, *arguments)

    def install(self, *packages):
        self.pip("install", "--no-compile", *packages)

    def versions(self):
        return set(self.pip("list", "--format=freeze").split())


if __name__ == "__main__":
    name, folder = sys.argv[1:]
    pins = {"floors": floors("dev"), "colab": COLAB + COLAB_EXTRAS}[name]
    Environment(folder).install(*pins, "--editable", f"{ROOT}[dev]")
