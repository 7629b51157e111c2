"""Left kernels from Singular, for matrices with polynomial coefficients and named shifts."""

import subprocess

from lcgpc.algebra.notation import Notation
from tests.systems import output


def run(ring, script, timeout=60):
    names = ring.coordinates + ring.generators
    d = len(ring.coordinates)
    relations = [f"D[{i + 1},{d + i + 1}] = 1;" for i in range(d)]
    relations += [
        f"D[{s.axis + 1},{2 * d + i + 1}] = number({s.step.numer})/({s.step.denom})*{s.name};"
        for i, s in enumerate(ring.shifts)
    ]
    start = f"""
ring r = ({",".join(["0", *ring.parameters])}), ({",".join(names)}), dp;
matrix D[{len(names)}][{len(names)}]; {" ".join(relations)}
def algebra = nc_algebra(1, D); setring algebra; short = 0;
"""
    done = subprocess.run(
        ["Singular", "-q", "-t", "--no-rc", "--no-warn"],
        input=f"{start}{script} quit;",
        capture_output=True,
        text=True,
        timeout=timeout,
    )
    assert "?" not in done.stdout, done.stdout
    return output(done).splitlines()


def module(M):
    """The rows of M, as the generators of a left module."""
    rows = (f"[{','.join(map(Notation(M.ring).operator, row))}]" for row in M.rows)
    return f"module({','.join(rows) or 0})"


def left_kernel(M):
    """Rows as text, in the notation of `matrix:`."""
    return run(
        M.ring,
        f"""
module k = syz({module(M)}); int i; int j; string line;
for (i = 1; i <= ncols(k); i++) {{
  line = string(k[i][1]);
  for (j = 2; j <= {M.height}; j++) {{ line = line + "," + string(k[i][j]); }}
  line;
}}""",
    )


def is_left_kernel(K, M):
    script = f"""
module ours = {module(K)}; module theirs = syz({module(M)});
size(reduce(ours, std(theirs))) + size(reduce(theirs, std(ours)));"""
    return run(M.ring, script) == ["0"]
