"""The examples in the README and the docs run as they stand, and the links lead somewhere."""

import re
import shlex
from importlib.util import find_spec

import pytest
from matplotlib.image import imread

from tests.systems import ROOT, analysed, command, output, python

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
LONGEST = ("solvers", "python", "posteriors", "instruments")
RECIPES = ROOT / "docs" / "other-libraries.md"


def blocks(page):
    return re.findall(r"^```(lcgpc|console|python)\n(.*?)^```", page.read_text(), re.M | re.S)


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(page, marks=[pytest.mark.slow] * (page.stem in LONGEST))
        for page in PAGES
        if blocks(page) and page != RECIPES
    ],
    ids=lambda page: page.name,
)
def test_the_examples_run(page, tmp_path):
    for language, text in blocks(page):
        if language == "lcgpc":
            assert not analysed(text).gap
            (tmp_path / "flow.txt").write_text(text)
        elif language == "python":
            output(python("-c", text, cwd=tmp_path))
        else:
            for line in re.findall(r"^\$ lcgpc (.*)", text, re.M):
                arguments, _, target = line.partition(" > ")
                printed = output(command(*shlex.split(arguments), cwd=tmp_path))
                (tmp_path / (target or "printed")).write_text(printed)
    for picture in tmp_path.glob("*.png"):  # What a page draws is what it shows.
        assert imread(picture).shape == imread(page.with_name(picture.name)).shape


@pytest.mark.parametrize("text", [text for _, text in blocks(RECIPES)], ids=["numpyro", "gpytorch"])
def test_the_recipes_for_other_libraries_run(text, tmp_path):
    if absent := [name for name in re.findall(r"^import (\w+)", text, re.M) if not find_spec(name)]:
        pytest.skip(f"{absent[0]} is not installed")
    output(python("-c", text, cwd=tmp_path))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    for file, anchor in re.findall(r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text()):
        target = page.parent / file if file else page
        assert target.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).replace(" ", "-") for h in headings]


@pytest.mark.slow
def test_every_picture_in_the_docs_is_drawn_by_a_command(tmp_path):
    output(python(ROOT / "docs" / "demo.py", tmp_path / "maxwell.png"))
    for script in ("figures.py", "beyond.py"):
        output(python(ROOT / "docs" / script, tmp_path))
    drawn = {path.name: path.read_bytes()[:4] for path in tmp_path.iterdir()}
    shown = {path.name for path in (ROOT / "docs").glob("*.png")}
    elsewhere = {"flow.png", "radar.png", "large.png", "gallery.png"}  # by guides and benchmarks
    assert drawn == dict.fromkeys(shown - elsewhere, b"\x89PNG")
