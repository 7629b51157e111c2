"""`generated/` is what the compiler writes today. `make generated` brings it up to date."""

import pytest

from lcgpc import examples
from lcgpc.compiler import translate
from lcgpc.folder import write_module
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from tests.systems import PENDULUMS, ROOT, output, python


@pytest.mark.parametrize("name", examples.names())
def test_the_checked_in_module_is_current(name, request):
    files = translate(Source.from_text(examples.text(name)), Limits()).files
    folder = ROOT / "generated" / name
    if request.config.getoption("--update-generated"):
        write_module(folder, files)
    assert {file: (folder / file).read_text(encoding="utf-8") for file in files} == files


@pytest.mark.slow
def test_the_output_does_not_depend_on_the_hash_seed():
    script = f"""
from lcgpc.compiler import Limits, Source, translate
for text in {[*map(examples.text, ["maxwell", "sphere", "delay"]), PENDULUMS]!r}:
    print(translate(Source.from_text(text), Limits()).files)
"""
    assert len({output(python("-c", script, PYTHONHASHSEED=seed)) for seed in (1, 2, 3)}) == 1
