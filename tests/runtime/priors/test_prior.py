"""`gram` and `matvec`."""

import math

import numpy as np
import pandas as pd
import pytest

import lcgpc
from tests import reference
from tests.reference import assert_close
from tests.systems import DIV, FREE, PENDULUMS, compiled, output, python


def scalar_gram(X):
    """The covariance of (dy, -dx) psi, one pair of points at a time."""

    def block(p, q):
        a, b = float(p[0]) - float(q[0]), float(p[1]) - float(q[1])
        return np.array([[1 - b * b, a * b], [a * b, 1 - a * a]]) * math.exp(-(a * a + b * b) / 2)

    return np.block([[block(p, q) for q in X] for p in X])


def test_rows_go_by_point_then_by_output():
    K = compiled(DIV).gram([[0, 0], [1, 0]])
    assert (K[0, 1], K[0, 2], K[1, 3]) == (0, pytest.approx(math.exp(-0.5), rel=1e-15), 0)


@pytest.mark.parametrize(
    "form",
    [
        lambda X: X,
        lambda X: X.astype(np.float32),
        lambda X: (2 * X).astype(np.int16),
        lambda X: X.tolist(),
        np.asfortranarray,
        lambda X: np.repeat(X, 2, axis=1)[::-1, ::2],
        lambda X: X.astype(">f8"),
    ],
    ids=["double", "float32", "integer", "list", "Fortran", "strided", "big-endian"],
)
def test_any_layout_and_any_remainder_of_a_vector_gives_the_same_doubles(form):
    module, rng = compiled(DIV), np.random.default_rng(0)
    for n in range(1, 18):
        X, W = map(form, rng.uniform(1, 3, (2, n, 2)))
        K = module.gram(X)
        assert K.dtype == np.float64
        assert_close(K, scalar_gram(X), 1e-14)
        for Z in (X, None):
            assert_close(module.matvec(X, Z, W).ravel(), scalar_gram(X) @ np.ravel(W))


@pytest.mark.parametrize("n", [63, 65, 511, 512, 513, 1025, 1537, 2049])
def test_the_product_is_right_around_the_edges_of_its_tiles(n):
    X, W = np.random.default_rng(n).normal(size=(2, n, 1))
    expected = np.exp(-((X - X.T) ** 2) / 2) @ W
    for Z in (X, None):
        assert_close(compiled(FREE).matvec(X, Z, W), expected)


def test_results_do_not_depend_on_the_number_of_threads():
    script = f"""
import hashlib, numpy, lcgpc
X, W = numpy.random.default_rng(0).normal(size=(2, 1100, 2))
m = lcgpc.compile({DIV!r})
for result in (m.gram(X), m.matvec(X, X, W), m.matvec(X, None, W)):
    print(hashlib.sha256(result).hexdigest())
"""
    assert len({output(python("-c", script, OMP_NUM_THREADS=n)) for n in (1, 3)}) == 1


def test_a_large_offset_loses_no_digits():
    K = compiled(FREE).gram([1e13, 1e13 + 100], lengthscale=100)
    assert K[0, 1] == pytest.approx(math.exp(-0.5), rel=1e-15)


@pytest.mark.parametrize("distance", [1e3, 1e12, 1e200, 1.7e308])
def test_far_points_have_covariance_zero(distance):
    module, X = compiled("maxwell"), np.full((1, 4), distance)
    assert np.all(module.gram(X, -X) == 0)
    assert np.all(module.matvec(X, -X, np.ones((1, 10))) == 0)


def test_outputs_select_and_order():
    module, names, positions = compiled("maxwell"), ["rho", "Ex", "Jz"], [9, 0, 8]
    rng = np.random.default_rng(0)
    X, W = rng.normal(size=(11, 4)), rng.normal(size=(11, 3))
    rows = (10 * np.arange(11)[:, None] + positions).ravel()
    K = reference.gram(module, X)[np.ix_(rows, rows)]
    assert_close(module.gram(X, outputs=names), K)
    assert_close(module.matvec(X, None, W, outputs=names).ravel(), K @ W.ravel())


def test_named_columns_are_matched_by_name():
    X = np.random.default_rng(0).normal(size=(3, 2))
    columns = {"y": X[:, 1], "note": ["a", "b", "c"], "x": X[:, 0]}
    for table in (columns, pd.DataFrame(columns), pd.DataFrame(columns).to_records()):
        assert_close(compiled(DIV).gram(table), scalar_gram(X))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"X": [[0, 0], [1, np.nan]]}, "X has nan in row 1"),
        ({"Z": [[0, 0], [0, 0], [np.inf, 0]]}, "Z has inf in row 2"),
        ({"X": np.ma.masked_equal([[0, 0], [9, 1]], 9)}, "X has nan in row 1"),
        ({"X": [[0, 0, 0]]}, r"X has shape \(1, 3\), and needs \(n, 2\)"),
        ({"X": [0, 0]}, "X has shape"),
        ({"X": np.empty((0, 2))}, "X has no rows"),
        ({"X": [["1", "2"]]}, "X is not an array of real numbers"),
        ({"X": [[1j, 2]]}, "complex"),
        ({"X": [[1, 2], [3]]}, "X is not an array"),
        ({"X": {"x": [1]}}, "no column 'y'"),
        ({"lengthscale": 0}, "lengthscale is 0"),
        ({"lengthscale": [1, -1]}, r"lengthscale\[1\] is -1"),
        ({"lengthscale": [1, 1, 1]}, "lengthscale has shape"),
        ({"lengthscale": 1e-200}, "overflows"),
        ({"variance": np.nan}, "variance is nan"),
        ({"parameters": {"c": 1}}, "unknown name 'c'"),
        ({"hyperparameters": {"alpha": 1}}, "unknown name 'alpha'"),
        ({"outputs": ["w"]}, "unknown name 'w'"),
        ({"outputs": ["u", "u"]}, "twice"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(lcgpc.Error, match=message) as raised:
        compiled(DIV).gram(**{"X": [[0, 0]]} | arguments)
    assert isinstance(raised.value, ValueError)


def test_weights_must_match_their_points():
    with pytest.raises(lcgpc.Error, match="W has 1 rows, and Z has 2"):
        compiled(DIV).matvec([[0, 0]], [[0, 0], [1, 1]], [[1, 1]])


@pytest.mark.parametrize("lengths", [{"l1": 2}, {"l1": 0.3, "l2": 0.1 + 0.2}])
def test_parameters_at_which_b_fails_are_refused(lengths):
    with pytest.raises(lcgpc.Error, match="l1 - l2 = 0"):
        compiled(PENDULUMS).gram([0.0], parameters=lengths)


@pytest.mark.slow
def test_one_absurdly_distant_point_leaves_the_rest_of_a_product_right():
    module, rng = compiled("maxwell"), np.random.default_rng(0)
    X, W = rng.normal(size=(9, 4)), rng.normal(size=(10, 10))
    found = module.matvec(np.vstack([X, [1e200, 0, 0, 0]]), None, W)
    assert_close(found[:9].ravel(), reference.gram(module, X) @ W[:9].ravel())
    assert_close(found[9], reference.gram(module, X[:1]) @ W[9])
