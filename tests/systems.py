"""Systems for the tests, and ways to run the compiler on them."""

import os
import shutil
import subprocess
import sys
from functools import cache
from pathlib import Path

import pytest

import lcgpc
from lcgpc import examples
from lcgpc.compiler import analyse
from lcgpc.limits import Limits
from lcgpc.syntax.reader import read
from lcgpc.syntax.source import Source

ROOT = Path(__file__).parents[1]
SHARED = ROOT.parent / "shared"

DIV = examples.text("div2")
CURL = "coordinates: x, y\nunknowns: u, v\nequations: dx(v) = dy(u)\n"
FREE = "coordinates: t\nunknowns: f\nequations: none\n"
HEAT = "coordinates: x, t\nunknowns: u\nequations: dt(u) = dx^2(u)\n"
TANKS = """
coordinates: t
unknowns: a, b, c, p, q
equations:
  dt(a) = p
  dt(b) = q - p
  dt(c) = -q
"""
PENDULUMS = """
coordinates: t
unknowns: a, b, u
parameters: g = 9.81, l1 = 1, l2 = 2
equations:
  l1*dt^2(a) + g*a = u
  l2*dt^2(b) + g*b = u
"""


def needs(program):
    return pytest.mark.skipif(not shutil.which(program), reason=f"{program} is not installed")


needs_shared = pytest.mark.skipif(
    not SHARED.is_dir(), reason="the reference material in ../shared is not part of the project"
)


@cache
def compiled(text, **options):
    """The module of a system's text, or of the example with that name."""
    return lcgpc.compile(text if "\n" in text else examples.text(text), **options)


def system(text):
    return read(Source.from_text(text), Limits())


def analysed(text):
    return analyse(Source.from_text(text if "\n" in text else examples.text(text)), Limits())


def python(*arguments, cwd=None, **environment):
    return subprocess.run(
        [sys.executable, *map(str, arguments)],
        cwd=cwd,
        env=os.environ | {name: str(value) for name, value in environment.items()},
        capture_output=True,
        encoding="utf-8",
        timeout=240,
    )


def command(*arguments, **options):
    return python("-m", "lcgpc", *arguments, **options)


def output(done):
    """The standard output of a process that must have succeeded."""
    assert done.returncode == 0, done.stderr
    return done.stdout
