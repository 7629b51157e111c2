"""`lcgpc inspect --json` against kernels that Singular computed."""

import re
import sys

from tests.systems import SHARED, needs, needs_shared, python


@needs_shared
@needs("Singular")
def test_every_constant_coefficient_system_matches_the_key():
    varying = re.compile("control|div_|radial|sphere|torus|varying")
    names = [
        path.stem
        for path in (SHARED / "algebra" / "systems").glob("*.txt")
        if "shifts:" not in path.read_text() and not varying.match(path.stem)
    ]
    inspect = [sys.executable, "-m", "lcgpc", "inspect", "--json"]
    done = python(SHARED / "algebra" / "check.py", "--only", *names, "--", *inspect)
    assert f"{len(names)} passed, 0 failed" in done.stdout, done.stdout + done.stderr
    assert "columns, the key" not in done.stdout
