import json
import random
import signal
import subprocess
import sys
import time

import pytest

import lcgpc
from lcgpc import examples
from tests.systems import DIV, TANKS, command, output, python


@pytest.fixture
def run(tmp_path):
    """Run a command on a file with the given text, in a folder of its own."""

    def run(name, text, *options, file="s.txt"):
        (tmp_path / file).write_text(text)
        return command(name, file, *options, cwd=tmp_path)

    return run


@pytest.mark.parametrize(
    ("file", "options", "line"),
    [
        ("2d flow.txt", [], "from generated import _2d_flow"),
        ("class.txt", ["-o", "."], "import class_"),
        ("s.txt", ["-o", "my models", "--name", "flow"], "); import flow"),
    ],
)
def test_compile_prints_an_import_line_that_works(run, tmp_path, file, options, line):
    printed = output(run("compile", DIV, *options, file=file))
    assert "u = dy(psi)" in printed
    assert "Gram block" in printed
    statement = printed.splitlines()[-1].strip()
    assert statement.endswith(line)
    script = f"{statement} as m; print(m.gram([[0, 0]]).tolist())"
    assert json.loads(output(python("-c", script, cwd=tmp_path))) == [[1, 0], [0, 1]]


def test_a_system_that_nothing_covers_exits_3_unless_its_part_is_wanted(run, tmp_path):
    delayed = TANKS.replace("-q", "-q + c(t - 1)").replace("dt(a) = p", "dt(a) = 0")
    done = run("compile", delayed)
    assert (done.returncode, done.stdout) == (3, "")
    assert all(part in done.stderr for part in ("  a = 0", "infinitely many"))
    assert not (tmp_path / "generated").exists()
    assert "completed" not in output(run("compile", TANKS, "--parametrizable-part"))
    assert "completed by 1 autonomous" in output(run("inspect", TANKS))
    verdict = json.loads(output(run("inspect", delayed, "--json")))
    assert (verdict["parametrizable"], verdict["covered"]) == (False, False)


def test_compile_leaves_a_folder_that_is_not_its_own_alone(run, tmp_path):
    (tmp_path / "s").mkdir()
    (tmp_path / "s" / "__init__.py").write_text("mine")
    assert run("compile", DIV, "-o", ".").returncode == 2
    assert [path.read_text() for path in (tmp_path / "s").iterdir()] == ["mine"]


def test_inspect_has_three_forms(run):
    assert output(run("inspect", DIV)).endswith("parametrization:\n  u = dy(psi)\n  v = -dx(psi)\n")
    assert json.loads(output(run("inspect", DIV, "--json"))) == {
        "parametrizable": True,
        "ring": "polynomial",
        "B": [["dy"], ["-dx"]],
        "A_prime": [["dx", "dy"]],
    }
    assert "\\partial_{y} \\\\\n  -\\partial_{x}" in output(run("inspect", DIV, "--latex"))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (DIV.replace("dx(u)", "u*dx(u)"), [], "s.txt:5:4: this product of unknowns is not linear"),
        ("", [], "s.txt:1:1: the file is empty"),
        (DIV, ["--name", "a-b"], "Try --name a_b"),
        (DIV, ["--max-seconds", "0"], "positive"),
        (DIV, ["--colour"], "No such option"),
    ],
)
def test_bad_input_exits_2_without_a_traceback(run, text, options, message):
    done = run("compile", text, *options)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr
    assert "Traceback" not in done.stderr


def test_examples_are_listed_and_printed():
    assert [line.split()[0] for line in output(command("example")).splitlines()] == examples.names()
    assert "div(E) = rho" in output(command("example", "maxwell"))
    assert command("example", "../compiler").returncode == 2


def endless():
    """Dense random operators: their Groebner basis is far out of reach."""
    rng = random.Random(0)

    def entry():
        terms = (
            [str(rng.randint(1, 99)), *rng.choices(["dx", "dy", "dz", "dt"], k=6)] for _ in range(6)
        )
        return " + ".join(map("*".join, terms))

    rows = (", ".join(entry() for _ in range(6)) for _ in range(3))
    return "coordinates: x, y, z, t\nunknowns: a, b, c, d, e, f\nmatrix:\n" + "\n".join(rows)


def test_endless_algebra_stops_at_the_time_limit(run):
    done = run("inspect", endless(), "--max-seconds", "0.5")
    assert done.returncode == 2
    assert "limit of 0.5 s" in done.stderr
    assert "--max-seconds" in done.stderr
    with pytest.raises(lcgpc.Error, match="max_seconds"):
        lcgpc.compile(endless(), max_seconds=0.2)


def test_ctrl_c_stops_endless_algebra(tmp_path):
    (tmp_path / "s.txt").write_text(endless())
    # A process started in the background inherits an ignored SIGINT.
    script = """
import signal, lcgpc.cli, lcgpc.compiler
signal.signal(signal.SIGINT, signal.default_int_handler)
print(flush=True)
lcgpc.cli.main()
"""
    arguments = [sys.executable, "-c", script, "inspect", tmp_path / "s.txt"]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        process.stdout.readline()
        time.sleep(1.5)
        process.send_signal(signal.SIGINT)
        _, errors = process.communicate()
    assert process.returncode == 130
    assert b"Traceback" not in errors
