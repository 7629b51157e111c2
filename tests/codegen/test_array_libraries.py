"""`array_gram` in JAX and PyTorch, against the C code and its differences."""

import numpy as np
import pytest

import lcgpc
from tests.array_cases import FAR, KERNELS, SYSTEMS, arguments, leaves, mapped
from tests.reference import assert_close
from tests.systems import DIV, compiled

every_system = pytest.mark.parametrize("text", SYSTEMS.values(), ids=SYSTEMS)
X = np.random.default_rng(0).uniform(0.5, 1.4, (4, 2))


@pytest.fixture
def jax():
    jax = pytest.importorskip("jax")
    jax.config.update("jax_enable_x64", True)
    return jax


@pytest.fixture
def torch():
    return pytest.importorskip("torch")


@pytest.fixture(params=["jax", "torch"])
def pull_back(request):
    """Gives `array_gram`, and the gradient of its sum with weights. JAX compiles both."""
    library = request.getfixturevalue(request.param)

    def with_jax(module, given, weights):
        def both(given):
            K, backward = library.vjp(lambda own: module.array_gram(**own), given)
            return K, backward(weights.astype(K.dtype))[0]

        K, gradient = library.jit(both)(given)
        return np.asarray(K), mapped(lambda _, own: np.asarray(own), given, gradient)

    def with_torch(module, given, weights):
        tensors = mapped(lambda own: library.tensor(own, requires_grad=True), given)
        K = module.array_gram(**tensors)
        K.backward(library.tensor(weights, dtype=K.dtype))
        gradient = mapped(
            lambda t: np.zeros(t.shape) if t.grad is None else t.grad.numpy(), tensors
        )
        return K.detach().numpy(), gradient

    return with_jax if request.param == "jax" else with_torch


def differences(module, given, weights, step=1e-6):
    """Central ones of `gram`, along each number in the arguments."""

    def along(array):
        slopes = np.zeros(array.shape)
        for at in np.ndindex(array.shape):
            middle = array[at]
            for sign in (1, -1):
                array[at] = middle + sign * step
                slopes[at] += sign * np.vdot(weights, module.gram(**given)) / (2 * step)
            array[at] = middle
        return slopes

    return mapped(along, given)


def flat(tree):
    return np.concatenate([np.ravel(own) for own in leaves(tree)])


@every_system
def test_values_equal_gram_and_gradients_its_differences(pull_back, text):
    module, given = compiled(text), arguments(text)  # Two pairs of points coincide.
    expected = module.gram(**given)
    weights = np.random.default_rng(1).normal(size=expected.shape)
    K, gradient = pull_back(module, given, weights)
    assert_close(K, expected)
    assert_close(flat(gradient), flat(differences(module, given, weights)), 1e-5)


@pytest.mark.parametrize("gap", [0, 1e-300, 1e-160, 1e-100, 1e-20, 1e-12])
def test_the_slope_of_a_matern_kernel_is_right_as_points_meet(pull_back, gap):
    """For u = dy(psi) and w = -laplace(psi), cov(u, w) is odd in y, with the slope +-100/3."""
    module, given = compiled(KERNELS["matern52"]), {"X": np.array([[0.0, gap]]), "Z": X[:1] * 0}
    weights = np.outer([1.0, 0, 0], [0, 0, 1.0])
    gradient = pull_back(module, given, weights)[1]
    assert_close(np.abs(gradient["X"]), [[0, 100 / 3]], 1e-10)
    assert_close(flat(gradient), flat(differences(module, given, weights)), 1e-5)


@pytest.mark.parametrize("text", FAR.values(), ids=FAR)
@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_distant_points_have_finite_gradients(pull_back, text, dtype):
    module, given = compiled(text), arguments(text)
    distances = np.append(0, np.geomspace(1, float(np.finfo(dtype).max) / 10, 40))
    given["X"] = given["Z"] = np.outer(distances, np.ones(len(module.coordinates)))
    weights = np.ones((len(distances) * len(module.outputs),) * 2)
    K, gradient = pull_back(module, mapped(lambda own: own.astype(dtype), given), weights)
    assert K.dtype == dtype
    assert np.isfinite(K).all()
    assert np.isfinite(flat(gradient)).all()


def test_jax_traces_settings_beside_points_of_numpy(jax):
    module, lengths = compiled(KERNELS["half plane"]), np.array([0.5, 2.0])

    def function(length):
        return module.array_gram(X, lengthscale=length, parameters={"h": length / 2})

    expected = [module.gram(X, lengthscale=own, parameters={"h": own / 2}) for own in lengths]
    assert_close(jax.jit(jax.vmap(function))(lengths), expected)
    assert_close(jax.jacfwd(function)(0.5), jax.jacrev(function)(0.5))
    with pytest.raises(lcgpc.Error, match="outside the domain"):  # What is not traced is checked.
        jax.jit(lambda length: module.array_gram(-X, lengthscale=length))(1.0)


def test_lists_and_dicts_may_hold_traced_numbers(jax):
    module = compiled(DIV)
    expected = module.gram([[0.5, 1]], X, lengthscale=[0.5, 2])
    for function in (
        lambda a: module.array_gram([[a, 1]], X, lengthscale=[a, 2]),
        lambda a: module.array_gram({"y": 1, "x": a}, X, lengthscale={"y": 2, "x": a}),
    ):
        assert_close(jax.jit(function)(0.5), expected)
    with pytest.raises(lcgpc.Error, match=r"X has shape \(2, 4\)"):
        jax.jit(module.array_gram)(X.T)


def test_a_traced_nan_is_not_hidden(jax):
    function = jax.jit(compiled(KERNELS["matern32"]).array_gram)
    assert np.isnan(function(np.array([[np.nan, 0]]), X)).all()


def test_tensors_keep_their_type_and_device(torch):
    module, length = compiled(DIV), torch.tensor(0.5, requires_grad=True)
    K = module.array_gram(X[::-1], lengthscale=length)
    assert (K.dtype, K.requires_grad) == (torch.float32, True)
    assert_close(K.detach().numpy(), module.gram(X[::-1], lengthscale=0.5), 1e-6)
    assert module.array_gram(torch.tensor(X), lengthscale=length).dtype == torch.float64
    assert module.array_gram(torch.tensor(X, device="meta"), X).device.type == "meta"
    with pytest.raises(lcgpc.Error, match=r"lengthscale is -0\.5"):
        module.array_gram(X, lengthscale=-length)


def test_pytorch_maps_it_over_batches(torch):
    module, batch = compiled(KERNELS["half plane"]), np.stack([X, 2 * X])
    K = torch.vmap(module.array_gram)(torch.tensor(batch))
    assert_close(K.numpy(), [*map(module.gram, batch)])


def test_two_libraries_are_refused(jax, torch):
    with pytest.raises(lcgpc.Error, match=r"mix arrays of jax\.numpy and torch"):
        compiled(DIV).array_gram(torch.tensor(X), jax.numpy.asarray(X))
