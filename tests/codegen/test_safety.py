"""The generated C under the sanitizers, and from several threads."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from lcgpc import examples
from lcgpc.compiler import Limits, Source, translate
from lcgpc.folder import write_module
from tests.systems import compiled, needs, output

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="the driver uses memfd_create")


def sanitized(text, checks, folder, *arguments, threads="-fopenmp"):
    write_module(folder, translate(Source.from_text(text), Limits()).files)
    flags = [
        "-O1",
        "-march=native",
        threads,
        f"-fsanitize={checks}",
        "-fno-sanitize-recover=all",
    ]
    build = ["gcc", *flags, "-I.", Path(__file__).with_name("sanitized.c"), "-lm"]
    for command in (build, ["./a.out", *arguments]):
        printed = output(subprocess.run(command, cwd=folder, capture_output=True, text=True))
    return printed


@on_linux
@needs("gcc")
def test_no_size_reads_or_writes_out_of_bounds(tmp_path):
    text = examples.text("channel") + "kernel: matern52"
    assert sanitized(text, "address,undefined", tmp_path) == ""


@on_linux
@needs("gcc")
@pytest.mark.slow
def test_indices_do_not_overflow_in_a_huge_matrix(tmp_path):
    assert int(sanitized(examples.text("div2"), "undefined", tmp_path, "huge").split()[0]) > 2**31


@on_linux
@needs("gcc")
@pytest.mark.slow
def test_threads_share_nothing_that_they_write(tmp_path):
    """Without OpenMP, whose waiting the sanitizer cannot see. The loops are the same with it."""
    assert sanitized(examples.text("div2"), "thread", tmp_path, "values", "3", threads="-pthread")


def test_results_are_the_same_from_several_threads_at_once():
    module, (X, Y) = compiled("div2"), np.random.default_rng(0).normal(size=(2, 600, 2))
    gp = module.GaussianProcess(noise_variance=0.1).condition(X[:100], Y[:100])

    def results(_):
        return [
            module.gram(X)[::7].ravel(),
            module.matvec(X, None, Y).ravel(),
            gp.predict(X).ravel(),
        ]

    with ThreadPoolExecutor(4) as pool:
        for found in pool.map(results, range(12)):
            np.testing.assert_array_equal(np.concatenate(found), np.concatenate(results(0)))
