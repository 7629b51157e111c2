"""`fit --draws` and `predict --draws`."""

import io
import json

import numpy as np
import pandas as pd
import pytest

import lcgpc
from tests.systems import FREE


@pytest.mark.xdist_group("nuts")
@pytest.mark.filterwarnings("ignore::UserWarning")
def test_fit_prints_and_saves_the_draws_and_predict_mixes_them(tmp_path, command_line):
    (tmp_path / "s.txt").write_text(FREE)
    t = np.arange(12.0)
    pd.DataFrame({"t": t, "f": np.sin(t / 2) + np.cos(9 * t) / 9}).to_csv("a.csv", index=False)
    command_line("fit s.txt a.csv -o m.npz")
    assert "has no draws" in command_line("predict m.npz a.csv --draws 2", 2).err
    assert "draws of lengthscale" in command_line("fit s.txt a.csv --draws 5").out
    found = json.loads(command_line("fit s.txt a.csv -o m.npz --draws 5 --json").out)
    gp = lcgpc.load("m.npz")
    assert found["intervals"]["variance"][1] == pytest.approx(np.median(gp.draws_["variance"]))
    table = pd.read_csv(io.StringIO(command_line("predict m.npz a.csv --std --draws 4").out))
    first = {name: own[:, :1] for name, own in gp.draws_.items()}
    np.testing.assert_allclose(
        table[["f", "f_std"]], np.hstack(gp.predict(t, True, settings=first))
    )
