"""Building, caching and loading the binary."""

import shutil
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import lcgpc
from lcgpc.cache import import_folder
from lcgpc_runtime.native import build, toolchain
from tests.systems import DIV, FREE, command, compiled, output, python

VALUE = f"import lcgpc; print(lcgpc.compile({DIV!r}).gram([[0, 0], [1, 0]])[0, 2])"
EXPECTED = pytest.approx(0.6065306597)


@pytest.fixture
def folder(tmp_path):
    """A built module of the test's own."""
    return Path(shutil.copytree(Path(compiled(DIV).__file__).parent, tmp_path / "flow"))


def value(folder):
    return import_folder(folder).gram([[0, 0], [1, 0]])[0, 2]


@pytest.mark.slow
def test_eight_processes_share_one_cache_and_a_truncated_binary_is_rebuilt(tmp_path):
    def run(_=None):
        return float(output(python("-c", VALUE, LCGPC_CACHE_DIR=tmp_path)))

    with ThreadPoolExecutor(8) as pool:
        assert list(pool.map(run, range(8))) == [EXPECTED] * 8
    (binary,) = tmp_path.rglob("*.so")
    binary.write_bytes(binary.read_bytes()[:5000])
    assert run() == EXPECTED
    assert [path.stat().st_size > 5000 for path in tmp_path.rglob("*.so")] == [True]


def test_a_damaged_source_in_the_cache_is_written_again(tmp_path, monkeypatch):
    monkeypatch.setenv("LCGPC_CACHE_DIR", str(tmp_path))
    Path(lcgpc.compile(FREE).__file__).with_name("kernel.c").write_text("")
    assert lcgpc.compile(FREE).gram([0, 1])[0, 1] == EXPECTED


def test_a_built_module_needs_no_compiler_and_no_sympy(folder):
    script = "import sys, flow; print({'sympy', 'lcgpc', 'pycparser'} & set(sys.modules))"
    assert output(python("-c", script, cwd=folder.parent, PATH="")) == "set()\n"


@pytest.mark.parametrize("change", ["processor", "architecture"])
def test_another_machine_builds_its_own_binary(change, folder, monkeypatch):
    before = set(folder.glob("*.so"))
    if change == "processor":
        monkeypatch.setattr(toolchain, "cpu_features", lambda: "flags: another")
    else:
        monkeypatch.setattr(toolchain.platform, "machine", lambda: "another")
    assert value(folder) == EXPECTED
    assert len(set(folder.glob("*.so")) - before) == 1


def test_a_read_only_module_builds_in_the_cache(folder, tmp_path, monkeypatch):
    for binary in folder.glob("*.so"):
        binary.unlink()
    monkeypatch.setattr(build, "_writable", lambda _: False)  # Permissions do not stop root.
    monkeypatch.setenv("LCGPC_CACHE_DIR", str(tmp_path / "cache"))
    assert value(folder) == EXPECTED
    assert [path.parent.name for path in tmp_path.rglob("*.so")] == ["binaries"]


@pytest.mark.parametrize(
    ("file", "old", "new", "message"),
    [
        ("__init__.py", "format_version=1", "format_version=99", "format version 99"),
        ("module.json", '"outputs"', '"', "damaged"),
        ("module.json", '"fingerprint": ', '"fingerprint": 1', "different systems"),
        ("kernel.c", "void lcgpc_constants", "oops lcgpc_constants", "(?s)did not compile.*oops"),
    ],
)
def test_a_damaged_or_newer_module_is_refused(folder, file, old, new, message):
    (folder / file).write_text((folder / file).read_text().replace(old, new))
    with pytest.raises(lcgpc.Error, match=message):
        import_folder(folder)


def test_a_missing_compiler_gets_one_message(tmp_path):
    (tmp_path / "s.txt").write_text(DIV)
    done = command("compile", "s.txt", cwd=tmp_path, CC=tmp_path / "absent")
    assert done.returncode == 1
    cause, remedy = done.stderr.splitlines()
    assert "CC names" in cause
    assert "Install GCC or Clang" in remedy


@pytest.mark.parametrize("flags", [{}, {"CFLAGS": "-Ofast", "LDFLAGS": "-ffast-math"}])
def test_loading_a_kernel_keeps_subnormal_numbers(flags):
    script = f"{VALUE}; import sys; print(repr(sys.float_info.min / 2))"
    assert float(output(python("-c", script, **flags)).split()[1]) == sys.float_info.min / 2 > 0
