import numpy as np
import pytest

from skfem_moments.moments import sampling
from skfem_moments.moments.square_roots import PolynomialRoot, dense_root


def covariance_of_draws(u):
    """What the sample covariance converges to, free of statistical error."""
    count, fluctuation = sampling.sampler(u._equation, u._measurements, 1e-3)
    root = fluctuation(np.eye(count))
    return root @ root.T


@pytest.mark.parametrize("method", ["hmatrix", "lowrank", "dense"])
def test_sample_moments_converge(solved, method):
    model, u = solved("line_p1", method)
    mean, covariance = model.exact
    samples = u.sample(5000, rng=0)
    assert samples.shape == (5000, model.basis.N)
    assert not samples[:, model.D.flatten()].any()
    assert abs(samples.mean(axis=0) - mean).max() < 4 * u.std.max() / np.sqrt(5000)
    assert abs(np.cov(samples.T) - covariance).max() < 4 * covariance.max() * np.sqrt(2 / 5000)


@pytest.mark.parametrize("dense_root_size", [0, 4000], ids=["polynomial", "cholesky"])
@pytest.mark.parametrize(
    "name", ["line_p1", "quadrilateral_q1", "white_noise", "random_coefficient", "traction"]
)
def test_draws_have_the_covariance(solved, monkeypatch, name, dense_root_size):
    monkeypatch.setattr(sampling, "DENSE_ROOT_SIZE", dense_root_size)
    model, u = solved(name, "hmatrix")
    covariance = model.exact[1]
    assert abs(covariance_of_draws(u) - covariance).max() < 1e-3 * covariance.max()


def test_a_seed_decides_the_draws(solved, method):
    _, u = solved("triangle_p1", method)
    np.testing.assert_array_equal(u.sample(3, 7), u.sample(3, np.random.default_rng(7)))
    assert not np.array_equal(u.sample(1), u.sample(1))


@pytest.mark.parametrize(("n", "rng", "name"), [(0, 0, "n"), (2.5, 0, "n"), (1, "seed", "rng")])
def test_bad_arguments(solved, n, rng, name):
    with pytest.raises(ValueError, match=f"^{name} "):
        solved("triangle_p1", "dense")[1].sample(n, rng)


def test_roots_of_a_matrix_too_smooth_for_cholesky():
    x = np.linspace(0, 1, 150)
    C = np.exp(-((x[:, None] - x) ** 2))
    S = dense_root(C)
    assert S.shape[1] < 20
    np.testing.assert_allclose(S @ S.T, C, atol=1e-12)

    noise = 1e-5 * np.random.default_rng(0).normal(size=C.shape)
    S = PolynomialRoot.of(C + noise + noise.T, degree=256) @ np.eye(150)
    np.testing.assert_allclose(S @ S.T, C, atol=1e-3)
