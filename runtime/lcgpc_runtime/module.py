"""What generated modules call. Those of earlier releases call it too, so it must not change."""

from pathlib import Path

from lcgpc_runtime.native.manifest import Manifest, check_format, damaged
from lcgpc_runtime.priors.prior import Prior
from lcgpc_runtime.process import GaussianProcess, bound
from lcgpc_runtime.regressor import Regressor


def open_module(init_file: str, format_version: int) -> tuple[Prior, type[GaussianProcess]]:
    """Bind the module whose `__init__.py` is given, and build its binary if there is none."""
    check_format(format_version)
    home = Path(init_file).absolute().parent
    try:
        sources = Manifest.parse((home / "module.json").read_text(encoding="utf-8")).sources
        names = ["module.json", "system.txt", *sources]
        files = {name: (home / name).read_text(encoding="utf-8") for name in names}
    except (OSError, UnicodeError) as error:
        raise damaged(str(error)) from None
    prior = Prior(files, home)
    return prior, bound(GaussianProcess, prior)


def regressor_class(prior: Prior) -> type[Regressor]:
    return bound(Regressor, prior)
