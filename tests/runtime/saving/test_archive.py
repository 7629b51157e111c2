"""Saving and loading."""

import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lcgpc
from lcgpc import examples
from tests.reference import assert_close
from tests.systems import DIV, PENDULUMS, TANKS, compiled

SAVED = Path(__file__).parents[2] / "saved"
X, Y, Z = np.random.default_rng(0).uniform(1, 3, (3, 12, 2))


@pytest.fixture
def path(tmp_path):
    gp = compiled(DIV).GaussianProcess(noise_variance=0.1).condition(X, Y)
    gp.save(tmp_path / "model.npz")
    return tmp_path / "model.npz"


def rewrite(path, change=lambda content: None, **members):
    members = dict(np.load(path)) | members
    content = json.loads(str(members["model"]))
    change(content)
    np.savez(path, **members | {"model": json.dumps(content)})


@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize("file", sorted(SAVED.glob("*.npz")), ids=lambda file: file.stem)
def test_a_model_of_every_earlier_format_opens_with_the_same_predictions(file):
    """These files are never written again. A new format adds its own."""
    gp, expected = lcgpc.load(file), json.loads(file.with_suffix(".json").read_text())
    mean, std = gp.predict(expected["points"], return_std=True)
    assert_close(mean, expected["mean"], 1e-6)
    assert_close(std, expected["std"], 1e-3)
    assert gp.parameters_std_ == expected["parameters_std"]
    if "mixture" in expected:
        found = gp.predict(expected["points"], return_std=True, settings=gp.draws_)
        assert_close(np.array(found), expected["mixture"], 1e-6)


def test_a_length_that_no_basis_can_have_is_our_own_error(tmp_path):
    (path := tmp_path / "model.npz").write_bytes((SAVED / "format2_stokes.npz").read_bytes())
    rewrite(path, lambda content: content["settings"]["values"].update(lengthscale=1e308))
    with pytest.raises(lcgpc.Error, match="extreme values"):
        lcgpc.load(path)


def test_a_fitted_model_comes_back_whole(tmp_path):
    noise = pd.DataFrame({"u": 0.1 * X[:, 0], "a": 0.1, "b": 0.2})
    gp = compiled(PENDULUMS).GaussianProcess(noise_variance=noise, parameters={"l1": 0.7})
    values = np.where(np.eye(12, 3), np.nan, np.sin(X[:, :1] * [1, 2, 3]))
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        gp.fit(X[:, 0], values, estimate=["l1"]).save(tmp_path / "no suffix")
    loaded = lcgpc.load(tmp_path / "no suffix")
    for name in ("parameters", "parameters_", "parameters_std_", "hyperparameters_", "report_"):
        assert getattr(loaded, name) == getattr(gp, name)
    np.testing.assert_array_equal(loaded.leave_one_out(), gp.leave_one_out())
    for process in (gp, loaded):
        process.condition(Z[:, 0], values)
    np.testing.assert_array_equal(loaded.predict(X[:, 1]), gp.predict(X[:, 1]))


@pytest.mark.parametrize("text", [TANKS, *map(examples.text, ["control", "delay", "sphere"])])
def test_every_ring_loads_from_its_saved_b_alone(text, tmp_path, monkeypatch):
    module = compiled(text, parametrizable_part=True)
    points = np.hstack([X, Z])[:, : len(module.coordinates)]
    gp = module.GaussianProcess(lengthscale=2)
    gp.save(tmp_path / "prior.npz")
    monkeypatch.setattr("lcgpc.loading.compiled_with", lambda *_: None)
    loaded = lcgpc.load(tmp_path / "prior.npz")
    assert_close(loaded.predict(points, return_cov=True)[1], gp.predict(points, return_cov=True)[1])


def test_the_saved_b_wins_over_what_the_compiler_would_find(path):
    doubled = "latents: psi\nparametrization:\n  u = 2*dy(psi)\n  v = -2*dx(psi)"
    rewrite(path, lambda content: content.update(parametrization=doubled))
    expected = compiled(DIV).GaussianProcess(variance=4, noise_variance=0.1).condition(X, Y)
    assert_close(lcgpc.load(path).predict(Z), expected.predict(Z))


def test_a_newer_file_asks_for_an_upgrade(path):
    rewrite(path, format_version=99)
    with pytest.raises(lcgpc.Error, match=r"(?s)format version 99.*Upgrade"):
        lcgpc.load(path)


def test_a_file_with_a_pickle_is_refused_unread(path):
    class Trap:
        def __reduce__(self):
            return Path.touch, (path.with_name("ran"),)

    rewrite(path, **{"data/X": np.array([Trap()])})
    with pytest.raises(lcgpc.Error, match="damaged"):
        lcgpc.load(path)
    assert not path.with_name("ran").exists()


def test_any_damage_gives_our_error_or_the_same_model(path):
    whole = path.read_bytes()
    rng = np.random.default_rng(0)
    expected = lcgpc.load(path).predict(Z)
    refused = 0
    for at in rng.integers(len(whole), size=150):
        for content in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(content)
            try:
                np.testing.assert_array_equal(lcgpc.load(path).predict(Z), expected)
            except lcgpc.Error:
                refused += 1
    assert refused > 250


def test_a_failed_save_leaves_the_earlier_file(path, monkeypatch):
    def full(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    before = path.read_bytes()
    monkeypatch.setattr(np, "savez", full)
    with pytest.raises(lcgpc.Error, match="No space left"):
        compiled(DIV).GaussianProcess().save(path)
    assert path.read_bytes() == before
    assert [*path.parent.iterdir()] == [path]
