import dataclasses
import pickle

import mpmath
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

import skfem_moments as sm

TURN = np.array([[3**0.5, -1], [1, 3**0.5]]) / 2
FORMULAS = [
    (sm.Exponential(0.3, 2.0), lambda r: 2 * np.exp(-r / 0.3)),
    (sm.Gaussian(0.3, variance=2.0), lambda r: 2 * np.exp(-(r**2) / 0.18)),
    (sm.PoweredExponential(0.4, 0.3), lambda r: np.exp(-((r / 0.3) ** 0.4))),
    (sm.Spherical(0.5), lambda r: np.where(r < 0.5, 1 - 3 * r + 4 * r**3, 0)),
    (sm.Matern(1.5, 3**0.5), lambda r: (1 + r) * np.exp(-r)),
    (sm.Matern(0.5 + 1e-15, 0.3), lambda r: np.exp(-r / 0.3)),
    (
        np.float64(2) * sm.Exponential(1) + sm.Gaussian(1) * 3,
        lambda r: 2 * np.exp(-r) + 3 * np.exp(-r * r / 2),
    ),
    (sm.CustomKernel(lambda x, y: 1 / (1 + ((x - y) ** 2).sum(axis=0))), lambda r: 1 / (1 + r**2)),
    (sm.CustomKernel(lambda x, y: np.exp(-cdist(x.T, y.T))), lambda r: np.exp(-r)),
    (sm.CustomKernel(lambda x, y: 2), lambda r: np.full_like(r, 2)),
]


def at(kernel, r):
    return kernel(np.zeros((1, 1)), np.atleast_2d(r))[0]


def points(dim, n, seed=0):
    return np.random.default_rng(seed).random((dim, n))


@pytest.mark.parametrize(
    ("nu", "r", "expected"),
    [
        (0.5, 1, 0.367879441),
        (1, 1, 0.444342524),
        (1.5, 1, 0.483357725),
        (2.5, 1, 0.523994109),
        (3.5, 1, 0.544942447),
        (4.5, 1, 0.557615166),
        (np.inf, 1, 0.606530660),
        (1e9, 1, 0.606530660),
        (1e300, 1, 0.606530660),
        (1, 0, 1),
        (20, 1e-15, 1),
        (50, 1e-7, 1),
        (200, 0.01, 0.99994975),
        (200, 1, 0.605393241),
        (0.1, 1e-3, 0.790886021),
    ],
)
def test_matern_convention_and_extremes(nu, r, expected):
    assert at(sm.Matern(nu, 1.0), r) == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("nu", [1e-3, 0.1, 0.77, 1.0001, 3.5, 7.3, 9.5, 10.5, 19.9, 20.1, 150.5])
def test_matern_against_mpmath(nu):
    r = np.r_[1e-100, 1e-12, np.geomspace(0.9e-9, 0.01, 5), np.geomspace(0.03, 30, 8)]
    with mpmath.workdps(30):
        v = mpmath.mpf(nu)
        z = [mpmath.sqrt(2 * v) * distance for distance in r]
        expected = [float(2 ** (1 - v) / mpmath.gamma(v) * s**v * mpmath.besselk(v, s)) for s in z]
    assert_allclose(at(sm.Matern(nu, 1.0), r), expected, rtol=1e-11)
    assert at(sm.Matern(nu, 1.0), [0.0, 1e100]).tolist() == [1, 0]


@pytest.mark.parametrize(("kernel", "formula"), FORMULAS)
@pytest.mark.parametrize(("dim", "m", "n"), [(1, 7, 5), (2, 150, 3), (3, 210, 190), (3, 0, 4)])
def test_matrix_pairs_and_diagonal_follow_the_formula(kernel, formula, dim, m, n):
    x, y = points(dim, m), points(dim, n, seed=1)
    expected = formula(cdist(x.T, y.T))
    assert_allclose(kernel(x, y), expected, atol=1e-12)
    assert_allclose(kernel.paired(x[:, :20, None], y[:, None, :]), expected[:20], atol=1e-12)
    assert_allclose(kernel.diagonal(x), formula(np.zeros(m)), atol=1e-14)


@pytest.mark.parametrize("grading", [1, 3, 30])
@pytest.mark.parametrize("offset", [0.0, 2.0**22])
def test_near_and_equal_points_are_exact_wherever_they_lie(grading, offset):
    x = points(3, 300) ** grading + offset
    y = np.hstack([x[:, :100], x[:, 100:] + 1e-7])
    K = sm.PoweredExponential(0.1, 0.01)(x, y)
    assert_allclose(K, np.exp(-((cdist(x.T, y.T) / 0.01) ** 0.1)), rtol=1e-12)
    assert (K.diagonal()[:100] == 1).all()


def test_rotated_anisotropy():
    kernel = sm.Exponential((1, 0.1), axes=TURN)
    assert_allclose(kernel(np.zeros((2, 1)), TURN * [1, 0.1]), np.exp(-1))
    assert_allclose(kernel.squared_reaches(TURN * [1, 0.1]), 1)
    x = points(2, 200) + 1e6
    local = (x - 1e6).T @ TURN / [1, 0.1]
    assert_allclose(kernel(x, x.copy()), np.exp(-cdist(local, local)), atol=1e-12)
    assert (kernel(x, x.copy()).diagonal() == 1).all()
    assert_array_equal(kernel(x, x), kernel(x, x).T)


@pytest.mark.parametrize("kernel", [kernel for kernel, _ in FORMULAS[:6]] + [sm.Matern(0.05, 7.0)])
def test_the_correlation_at_the_reach_is_one_over_e(kernel):
    assert at(kernel, kernel.reach) / kernel.variance == pytest.approx(np.exp(-1))


def test_reach_of_sums_and_custom_kernels():
    assert (sm.Exponential(2) + sm.Exponential((1, 3)) + 0 * sm.Exponential(0.1)).reach == pytest.approx(1)
    assert (sm.Exponential(2) + sm.WhiteNoise()).reach == pytest.approx(2)
    assert (sm.Exponential(2) + sm.CustomKernel(np.minimum)).reach is None
    assert sm.CustomKernel(np.minimum, length=0.5).reach == 0.5


def test_a_custom_function_may_work_in_place_and_keep_its_result():
    kept = np.ones((5, 7))

    def function(x, y):
        x += 1
        return kept

    x = np.zeros((2, 5))
    assert ((3 * sm.CustomKernel(function))(x, np.zeros((2, 7))) == 3).all()
    assert (kept == 1).all() and not x.any()


@pytest.mark.parametrize("kernel", [kernel for kernel, _ in FORMULAS])
def test_plain_pickle(kernel):
    x = points(2, 9)
    assert_array_equal(pickle.loads(pickle.dumps(kernel))(x, x), kernel(x, x))


def test_kernels_are_immutable_values():
    lengths = np.array([1.0, 2.0])
    kernel = sm.Matern(1, lengths, axes=TURN)
    lengths[0] = 5
    assert {kernel} == {sm.Matern(1.0, (1, 2), axes=TURN.tolist())}
    with pytest.raises(dataclasses.FrozenInstanceError):
        kernel.length = 3.0


@pytest.mark.parametrize("bad", [0, -1.0, np.nan, -np.inf, "1", None, 1j, True, []])
def test_bad_numbers_are_named(bad):
    for name, make in [
        ("length", sm.Gaussian),
        ("length", lambda value: sm.Spherical((1.0, value))),
        ("nu", lambda value: sm.Matern(value, 1.0)),
        ("exponent", lambda value: sm.PoweredExponential(value, 1.0)),
    ]:
        with pytest.raises(ValueError, match=name):
            make(bad)


@pytest.mark.parametrize(
    ("message", "call"),
    [
        ("length", lambda: sm.Exponential(np.inf)),
        ("variance", lambda: sm.Exponential(1, -1)),
        ("intensity", lambda: sm.WhiteNoise(-1)),
        ("exponent must be at most 2", lambda: sm.PoweredExponential(2.1, 1)),
        ("factor", lambda: -1 * sm.Exponential(1)),
        ("axes must be an orthogonal", lambda: sm.Exponential((1, 2), axes=[[1, 1], [0, 1]])),
        ("axes must be a square", lambda: sm.Exponential((1, 2), axes=np.eye(3))),
        ("length has 2 entries", lambda: sm.Exponential((1, 2))(points(3, 2), points(3, 2))),
        ("x and y must have shapes", lambda: sm.Exponential(1)(points(3, 2), points(2, 3))),
        ("y contains NaN", lambda: sm.Exponential(1)([[0.0]], [[np.nan]])),
        ("no values at points", lambda: at(sm.Exponential(1) + sm.WhiteNoise(), 1.0)),
        ("function must be", lambda: sm.CustomKernel(1.0)),
        ("contains NaN", lambda: at(sm.CustomKernel(lambda x, y: np.nan), 1.0)),
        ("must return shape", lambda: sm.CustomKernel(np.minimum)(points(2, 3), points(2, 4))),
    ],
)
def test_bad_arguments(message, call):
    with pytest.raises(ValueError, match=message):
        call()
