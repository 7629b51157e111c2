"""`array_gram` without JAX and PyTorch, against the C code and SymPy."""

import pickle
import re
import runpy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lcgpc
from lcgpc.cache import import_folder
from lcgpc.compiler import translate
from lcgpc.limits import Limits
from lcgpc.syntax.source import Source
from tests import reference
from tests.array_cases import FAR, KERNELS, REFUSED, SYSTEMS, arguments, mapped
from tests.instruments import NAMES, NOISY
from tests.reference import assert_close
from tests.systems import DIV, ROOT, compiled, output, python

every_system = pytest.mark.parametrize("text", SYSTEMS.values(), ids=SYSTEMS)
X = np.random.default_rng(0).uniform(0.5, 1.4, (4, 2))


@every_system
def test_it_equals_gram(text):
    module, given = compiled(text), arguments(text)
    assert_close(module.array_gram(**given), module.gram(**given))
    chosen = {"X": given["X"], "outputs": module.outputs[:0:-1] or None}
    assert_close(module.array_gram(**chosen), module.gram(**chosen))


@every_system
def test_it_keeps_to_the_array_api(text):
    xp = pytest.importorskip("array_api_strict")
    module, given, device = compiled(text), arguments(text), xp.Device("device1")
    K = module.array_gram(**mapped(lambda own: xp.asarray(own, device=device), given))
    assert (K.device, K.dtype) == (device, xp.float64)
    assert_close(np.asarray(K.to_device(xp.Device("CPU_DEVICE"))), module.gram(**given))


def test_it_equals_the_differentiated_formula():
    module, hyper = compiled("delay"), {"lengthscale": 0.8, "parameters": {"a": 2, "h": 0.3}}
    expected = reference.gram(module, X[:, :1], X[:, 1:], **hyper)
    assert_close(module.array_gram(X[:, 0], X[:, 1], **hyper), expected)


@pytest.mark.parametrize("text", FAR.values(), ids=FAR)
def test_distant_points_give_no_nan(text):
    module = compiled(text)
    points = np.outer([0, 1e3, 1e30, 1e160, 1e300], np.ones(len(module.coordinates)))
    K = module.array_gram(points[:1], points)
    assert_close(K, module.gram(points[:1], points), 1e-11)
    assert np.isfinite(module.array_gram(points[:3].astype(np.float32))).all()


def test_the_points_decide_the_type():
    function = compiled(DIV).array_gram
    K = function(X.astype(np.float32), lengthscale=np.array([1.0, 2.0]))
    assert K.dtype == np.float32
    assert_close(K, compiled(DIV).gram(X, lengthscale=[1, 2]), 1e-6)
    assert function([[0, 1]], variance=np.float32(2)).dtype == np.float64
    assert function(X.astype(np.float32), X).dtype == np.float64


def test_a_tiny_length_scale_is_not_clipped_with_the_distances():
    module, t = compiled("difference"), np.float32([0, 1e-9])
    hyper = {"lengthscale": 1e-9, "outputs": ["x"]}
    assert_close(module.array_gram(t, **hyper), module.gram(t, **hyper), 1e-6)


LABELS = ["x", "y", "phi", "psi"]
NUMBERS = st.sampled_from([0.5, 2, 3.0, 0.7, 1.3, 0, -1, np.nan])
VALUES = (
    NUMBERS
    | st.lists(NUMBERS, max_size=3)
    | st.dictionaries(st.sampled_from(LABELS), NUMBERS, max_size=2)
)


@pytest.mark.parametrize("name", ["overlapping", "one a latent", "channel", "covariates"])
@settings(max_examples=60)
@given(data=st.data())
def test_it_takes_and_refuses_the_same_settings_as_gram(name, data):
    module, points = compiled(SYSTEMS[name]), arguments(SYSTEMS[name])["X"]
    names = st.sampled_from([*module.hyperparameters, "lengthscale", "variance", "time"])
    by_name = st.dictionaries(names, VALUES, max_size=2)
    keywords = {"lengthscale": VALUES | by_name, "variance": VALUES, "hyperparameters": by_name}
    hyper = data.draw(st.fixed_dictionaries({}, optional=keywords))
    try:
        expected = module.gram(points, **hyper)
    except lcgpc.Error:
        with pytest.raises(lcgpc.Error, match=r"\.\n\w"):
            module.array_gram(points, **hyper)
    else:
        assert_close(module.array_gram(points, **hyper), expected)


def test_columns_are_found_by_name_and_only_where_they_are_needed():
    module, points = compiled(NOISY), arguments(NOISY)["X"]
    frame = pd.DataFrame(points, columns=NAMES).assign(line=list("abab"))
    for table in (frame[NAMES[::-1]], frame.to_numpy(), frame.to_records()):
        assert_close(module.array_gram(table), module.gram(points))
    plain = {"y": points[:, 1], "x": points[:, 0]}
    assert_close(module.array_gram(plain, outputs="v"), module.gram(plain, outputs="v"))
    assert_close(module.array_gram(X, outputs="v"), module.gram(X, outputs="v"))


@pytest.mark.parametrize(
    ("text", "keywords", "message"),
    [
        (DIV, {"X": X.T}, "X has shape (2, 4), and needs (n, 2)"),
        (DIV, {"Z": []}, "Z has no rows"),
        (DIV, {"X": None}, "X is not an array of real numbers"),
        (DIV, {"X": X * 1j}, "X is not an array of real numbers"),
        (DIV, {"X": [[0, 1], [2]]}, "X is not an array of real numbers"),
        (DIV, {"X": X.astype(np.float16)}, "float16 is too coarse"),
        (DIV, {"Z": [[0, 0], [0, np.inf]]}, "Z has inf in row 1 (counting from 0), column y"),
        (DIV, {"Z": np.ma.masked_equal([[0, 9]], 9)}, "Z has nan in row 0"),
        (DIV, {"X": {"x": [0, 1], "y": [0, 1, 2]}}, "have the shapes (2,), (3,)"),
        (DIV, {"outputs": ["w"]}, "outputs has the unknown name 'w'"),
        (DIV, {"outputs": []}, "outputs is empty"),
        (DIV, {"lengthscale": "each"}, "lengthscale is not an array of real numbers"),
        (DIV, {"parameters": {"a": 1}}, "This system has none"),
        (DIV, {"n_basis": 0}, "n_basis is 0"),
        (NOISY, {}, "X has no column 'ex'"),
        ("delay", {"X": [0], "parameters": {"a": [1, 2]}}, "parameters['a'] has shape (2,)"),
        ("bipendulum", {"X": [0], "parameters": {"l1": 2}}, "the parameters give l1 - l2 = 0"),
        ("disc", {"X": [[1e200, 0]]}, "the covariance overflows"),
        (KERNELS["half plane"], {"Z": [[0, 0], [1, -1]]}, "Z has x = 1, y = -1 in row 1"),
        (KERNELS["half plane"], {"parameters": {"h": -2}}, "shifted out of the half space"),
        (SYSTEMS["functions"], {"X": [[1, np.pi / 2, 0, 1]]}, "denominator cos(y) vanishes"),
        (SYSTEMS["functions"], {"X": [[1, 1, 0, -1]]}, "has no value"),
    ],
    ids=lambda value: value if isinstance(value, str) and "\n" not in value else "",
)
def test_bad_arguments_are_named(text, keywords, message):
    with pytest.raises(lcgpc.Error, match=re.escape(message)) as caught:
        compiled(text).array_gram(**{"X": X} | keywords)
    assert str(caught.value).count("\n") == 1


def test_the_edge_belongs_to_the_domain():
    module, edge = compiled(KERNELS["half plane"]), [[0, -1e-12], [1, 1]]
    assert_close(module.array_gram(edge), module.gram(edge))


@pytest.mark.parametrize("name", REFUSED)
def test_a_finite_part_without_closed_form_is_refused(name):
    function = runpy.run_path(ROOT / "generated" / name / "arrays.py")["array_gram"]
    with pytest.raises(ValueError, match=r"cannot cover the finite part.*\nUse `gram`"):
        function([0.0])


def test_the_names_of_users_stay_text():
    def function(text):
        scope = {}
        exec(translate(Source.from_text(text), Limits()).files["arrays.py"], scope)
        return scope["array_gram"]

    text = "coordinates: {0}\nunknowns: {1}, {2}\nparameters: {3} = 1, {4} = 1\n"
    text += "equations: d{0}({1}) + {3}*{0}*{1} = {4}*{2}\n"
    awkward, plain = (
        function(text.format(*names))(X[:, 0], parameters={names[3]: 2, names[4]: 3})
        for names in (["xp", "ρ", "np", "lambda", "exp"], "tfgab")
    )
    assert_close(awkward, plain)


def test_the_file_works_alone(tmp_path):
    shutil.copy(ROOT / "generated" / "div2" / "arrays.py", tmp_path / "flow.py")
    script = """
import sys
sys.modules.update(dict.fromkeys(["lcgpc", "lcgpc_runtime", "cffi", "scipy", "sympy"]))
import flow
print(flow.array_gram([[0, 0]], lengthscale=[1, 0.5]).tolist())
"""
    assert output(python("-c", script, cwd=tmp_path)) == "[[4.0, 0.0], [0.0, 1.0]]\n"


@pytest.fixture
def folder(tmp_path):
    return shutil.copytree(Path(compiled(DIV).__file__).parent, tmp_path / "flow")


def test_it_outlives_its_folder_and_can_be_pickled(folder):
    module = import_folder(folder)
    (folder / "arrays.py").unlink()
    K = module.array_gram(X)
    assert_close(pickle.loads(pickle.dumps(module.array_gram))(X), K)


@pytest.mark.parametrize("other", [None, "curl2"])
def test_a_missing_or_foreign_file_spoils_only_array_gram(folder, other):
    (folder / "arrays.py").unlink()
    if other:
        shutil.copy(ROOT / "generated" / other / "arrays.py", folder)
    module = import_folder(folder)
    assert_close(module.gram(X), compiled(DIV).gram(X))
    with pytest.raises(lcgpc.Error, match=r"damaged: arrays\.py"):
        module.array_gram(X)


def test_a_module_of_an_earlier_release_says_to_compile_again(folder):
    (folder / "__init__.py").write_text(
        "from lcgpc_runtime.module import open_module as _open_module\n"
        "_prior, GaussianProcess = _open_module(__file__, format_version=1)\n"
    )
    with pytest.raises(lcgpc.Error, match=r"earlier release.*\nCompile again"):
        import_folder(folder).array_gram(X)
