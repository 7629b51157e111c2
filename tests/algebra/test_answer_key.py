"""`lcgpc inspect --json` against kernels that Singular computed."""

import sys

import pytest

from tests.systems import SHARED, needs, needs_shared, python


@needs_shared
@needs("Singular")
@pytest.mark.slow
def test_every_system_matches_the_key():
    inspect = [sys.executable, "-m", "lcgpc", "inspect", "--json"]
    done = python(SHARED / "algebra" / "check.py", "--", *inspect)
    assert " passed, 0 failed" in done.stdout, done.stdout + done.stderr
    assert "columns, the key" not in done.stdout
