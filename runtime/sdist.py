"""Setuptools' source distribution, with all that the tests read. pyproject.toml names it."""

from pathlib import Path

from setuptools.command.sdist import sdist

_FOLDERS = (".ci", "benchmarks", "docs", "generated", "tests")
_FILES = (".gitattributes", ".gitignore", "Makefile", "runtime/sdist.py")
_BUILT = ("*.so", "*.pyc", ".build.lock", ".build-*/*", "generated/*.png")


class WithTests(sdist):
    def make_release_tree(self, base_dir: str, files: list[str]) -> None:
        paths = (path for folder in _FOLDERS for path in Path(folder).rglob("*") if path.is_file())
        sources = [path for path in paths if not any(map(path.match, _BUILT))]
        everything = {*map(Path, files), *map(Path, _FILES), *sources}
        super().make_release_tree(base_dir, sorted(map(str, everything)))
