"""The contracts of the iterations, on matrices with known spectra and no graph in sight."""

import numpy as np
import pytest

from gpuedge._backends.team import ALONE
from gpuedge._eigen import blocks
from gpuedge._eigen.blocks import Space
from gpuedge._eigen.iterations.cg import conjugate_gradients
from gpuedge._eigen.iterations.lanczos import lanczos
from gpuedge._eigen.iterations.libraries import LibraryLanczos
from gpuedge._eigen.iterations.lobpcg import MAX_STALLED_STEPS, lobpcg
from gpuedge._eigen.iterations.ritz import (
    Eigenproblem,
    StoppingRule,
    generalized_eigh,
    rayleigh_ritz,
)
from gpuedge._eigen.iterations.rough_lobpcg import START_WIDTH, rough_lobpcg, smooth_start
from tests.helpers.oracle import close

N = 120


def problem_with(backend, spectrum, shift=None):
    """Return a matrix of this spectrum, and its problem, preconditioned if there is a `shift`."""
    n = len(spectrum)
    Q, _ = np.linalg.qr(np.random.default_rng(0).normal(size=(n, n)))
    A = Q * spectrum @ Q.T
    on_device = backend.asarray(A)
    inverse = backend.asarray(np.eye(n) if shift is None else Q / (spectrum + shift) @ Q.T)
    space = Space(backend, ALONE, n)
    return A, Eigenproblem(space, lambda X: on_device @ X, lambda R: inverse @ R, max(spectrum))


def test_lobpcg_meets_a_relative_tolerance_on_tiny_and_repeated_values(backend):
    spectrum = np.r_[0, 1e-7, 1e-7, 3e-7, np.geomspace(1e-6, 1, N - 4)]
    A, problem = problem_with(backend, spectrum, shift=1e-7)
    ritz = lobpcg(problem, problem.space.random(7, 0), StoppingRule(4, 1e-4, 100))
    X = backend.to_host(ritz.vectors)
    np.testing.assert_allclose(ritz.values[:4], spectrum[:4], rtol=1e-6, atol=1e-15)
    close(X.T @ X, np.eye(7))
    residuals = np.linalg.norm(A @ X - X * ritz.values, axis=0)[:4]
    assert (residuals < 1e-4 * np.maximum(spectrum[:4], 3e-9) + 2e-13).all()
    assert 0 < ritz.n_iter < 30


def test_lobpcg_has_the_rate_of_conjugate_gradients_and_not_of_steepest_descent(backend):
    _, problem = problem_with(backend, np.r_[1, np.linspace(2, 1_000, N - 1)])
    # The residual must fall by 1e9, from a start with a tenth of its length in the wanted vector.
    # That takes the first at most √1000 / 2 · ln(2e10) = 375 steps, and the second 30 times more.
    ritz = lobpcg(problem, problem.space.random(1, 0), StoppingRule(1, 1e-6, 1_000))
    assert ritz.n_iter < 375
    assert ritz.values[0] == pytest.approx(1)


def roughly(problem, width, rule):
    start = smooth_start(problem, problem.space.random(START_WIDTH * width, 0))
    return rough_lobpcg(problem, start, width, rule)


SHIFT = 1e-12
ROUGH_SPECTRA = {
    "a plane": np.arange(400) * 1e-6,
    "a path": np.arange(400) ** 2 * 1e-7,
    "repeated values": np.arange(400) // 6 * 1e-5,
    "three components": np.r_[0, 0, np.arange(398) * 1e-6],
    "a gap of ten decades": np.r_[0, np.geomspace(1e-2, 1, 399)],
}


@pytest.mark.parametrize("k", [5, 50])
@pytest.mark.parametrize("name", ROUGH_SPECTRA)
def test_rough_lobpcg_errs_by_about_the_square_of_its_tolerance(backend, name, k):
    spectrum = ROUGH_SPECTRA[name] + SHIFT
    _, problem = problem_with(backend, spectrum, shift=0)
    rule = StoppingRule(k, 1e-2, 100)
    ritz, has_converged = roughly(problem, k + 5, rule)
    assert has_converged
    # The estimate leaves out a factor for the gap to the first value outside the block.
    allowed = 10 * rule.tol**2
    floor = allowed * spectrum[k - 1] / 100
    np.testing.assert_allclose(ritz.values[:k], spectrum[:k], rtol=allowed, atol=floor)
    X = backend.to_host(ritz.vectors)
    close(X.T @ X, np.eye(k + 5), 1e-5)


@pytest.mark.parametrize("magnified", [1e4, 1e9, 1e15])
def test_a_start_is_not_swamped_by_a_null_vector(backend, magnified):
    spectrum = backend.asarray(np.r_[1 / magnified, np.ones(N - 1)][:, None])
    space = Space(backend, ALONE, N)
    problem = Eigenproblem(space, lambda X: spectrum * X, lambda R: R / spectrum, 1.0)
    X = backend.to_host(smooth_start(problem, space.random(6, 0)))
    assert np.linalg.cond(X) < 3


def test_a_start_with_a_column_of_zeros_does_no_harm(backend):
    _, problem = problem_with(backend, np.linspace(1, 100, N), shift=0)
    noise = problem.space.random(6, 0)
    noise[:, 2] = 0
    ritz, _ = rough_lobpcg(problem, smooth_start(problem, noise), 3, StoppingRule(2, 1e-3, 100))
    close(ritz.values[:2], np.linspace(1, 100, N)[:2], 1e-4)


def test_rough_lobpcg_says_when_it_ran_out_of_steps(backend):
    _, problem = problem_with(backend, np.linspace(1, 100, N))
    ritz, has_converged = roughly(problem, 3, StoppingRule(2, 1e-4, 2))
    assert (ritz.n_iter, has_converged) == (2, False)


def test_lanczos_meets_its_rule_on_the_matrix_itself(backend):
    spectrum = np.arange(400) * 1e-5
    A, problem = problem_with(backend, spectrum, shift=1e-12)
    rule = StoppingRule(40, 1e-3, 100)
    ritz = lanczos(problem.space, problem.precondition, 45, rule, seed=0)
    values = ritz.values[:40] - 1e-12
    X = backend.to_host(ritz.vectors)[:, :40]
    np.testing.assert_allclose(values, spectrum[:40], rtol=rule.tol**2, atol=1e-15)
    assert (np.linalg.norm(A @ X - X * values, axis=0) <= rule.tol * values + 1e-15).all()
    close(X.T @ X, np.eye(40), rule.tol**2)


@pytest.mark.parametrize(
    "spectrum",
    [np.r_[1:6, np.full(25, 6), 7:377], np.repeat([1, 2], 200), np.arange(1, 51)],
    ids=["25 copies", "two values", "too few rows"],
)
def test_lanczos_gives_nothing_where_it_could_miss_copies(backend, spectrum):
    _, problem = problem_with(backend, spectrum.astype(float), shift=0)
    assert lanczos(problem.space, problem.precondition, 45, StoppingRule(40, 1e-3, 100), 0) is None


def test_lanczos_ends_if_its_block_loses_rank(backend):
    space = Space(backend, ALONE, N)
    assert lanczos(space, lambda B: 0 * B, 5, StoppingRule(1, 1e-3, 100), seed=0) is None


def test_lobpcg_always_ends(backend):
    _, problem = problem_with(backend, np.linspace(1, 100, N))
    space = problem.space
    assert lobpcg(problem, space.random(3, 0), StoppingRule(2, 1e-9, 2)).n_iter == 2

    useless = Eigenproblem(space, problem.apply, backend.xp.zeros_like, problem.magnitude)
    assert lobpcg(useless, space.random(3, 0), StoppingRule(2, 1e-9, 100)).n_iter == 0

    no_rounding = Eigenproblem(space, problem.apply, problem.precondition, magnitude=0.0)
    stalled = lobpcg(no_rounding, space.random(3, 0), StoppingRule(2, 1e-30, 10_000))
    assert MAX_STALLED_STEPS < stalled.n_iter < 1_000


def test_lanczos_finds_the_copy_that_its_start_lacks(backend):
    spectrum = np.r_[1, 2, 2, 4, np.linspace(8, 100, N - 4)]
    A, problem = problem_with(backend, spectrum, shift=0.4)
    _, Y = np.linalg.eigh(A)
    guards = np.random.default_rng(0).normal(size=(N, 2))
    start = np.c_[Y[:, [0, 1, 3]], guards]
    matrix = backend.asarray(A)
    rule = StoppingRule(3, 1e-4, 200)
    lanczos = LibraryLanczos(problem, rule, 5, 0, lambda: matrix, 1, lambda _: problem.precondition)
    close(lanczos(backend.asarray(start.copy())).values[:3], [1, 2, 4], 1e-7)
    close(lanczos.with_every_copy(backend.asarray(start)).values[:3], [1, 2, 2], 1e-7)


@pytest.mark.parametrize("weighted", [False, True])
def test_conjugate_gradients_take_each_column_to_its_own_goal(backend, weighted):
    A, problem = problem_with(backend, np.linspace(1, 100, N))
    space = problem.space
    B = backend.to_host(space.random(3, 0))
    weights = np.linspace(1, 50, N) if weighted else np.ones(N)

    def residuals(goal, max_iter):
        X = backend.xp.zeros((N, 3))
        given = backend.asarray(weights) if weighted else None
        system = (space, problem.apply, problem.precondition)
        conjugate_gradients(*system, X, backend.asarray(B.copy()), goal, max_iter, given)
        return np.linalg.norm(weights[:, None] * (B - A @ backend.to_host(X)), axis=0)

    tight, loose, untouched = residuals(np.array([1e-9, 1e-2, np.inf]), 200)
    assert tight < 1e-9 < 1e-4 < loose < 1e-2
    assert untouched == pytest.approx(np.linalg.norm(weights * B[:, 2]))
    assert residuals(np.zeros(3), 2).min() > 1e-2


def test_orthonormalizing_keeps_what_is_new_and_drops_what_is_not(backend):
    space = Space(backend, ALONE, N)
    E = np.eye(N)
    basis = [backend.asarray(E[:, :2])]
    nearly_old = E[:, 0] + 1e-10 * E[:, 2]
    W = np.c_[nearly_old, 1e8 * E[:, 3], np.zeros(N), E[:, 1]]
    W = backend.to_host(space.orthonormalize(backend.asarray(W), basis))
    close(W @ W.T, E[:, 2:4] @ E[:, 2:4].T)
    assert space.orthonormalize(backend.asarray(E[:, :1].copy()), basis).shape == (N, 0)


def test_orthonormalizing_a_repeated_column_still_gives_an_orthonormal_block(backend):
    space = Space(backend, ALONE, 3)
    basis = [backend.asarray(np.eye(3)[:, :1])]
    for seed in range(20):  # more columns than there is room for: the surplus is all rounding
        W = backend.to_host(space.orthonormalize(space.random(6, seed), basis))
        close(W @ W.T, np.diag([0, 1, 1]), 1e-9)


def test_one_pass_of_orthonormalizing_loses_digits_that_a_second_restores(backend, monkeypatch):
    space = Space(backend, ALONE, N)
    nearly_parallel = np.vander(np.linspace(1, 1.05, N), 3)

    def error():
        W = backend.to_host(space.orthonormalize(backend.asarray(nearly_parallel.copy())))
        return abs(W.T @ W - np.eye(3)).max()

    assert error() < 1e-13
    monkeypatch.setattr(blocks, "MAGNIFYING_PASSES", 1)
    monkeypatch.setattr(blocks, "DROPPING_PASSES", 0)
    assert error() > 1e-11


def test_rayleigh_ritz_is_exact_on_an_invariant_subspace(backend):
    spectrum = np.arange(1.0, N + 1)
    A, problem = problem_with(backend, spectrum)
    _, Y = np.linalg.eigh(A)
    mixed = Y[:, [0, 4, 9]] @ np.random.default_rng(0).normal(size=(3, 3))
    parts = [backend.asarray(block) for block in (mixed[:, :2], np.zeros((N, 1)), mixed[:, 2:])]
    close(rayleigh_ritz(problem, parts, 2).values, [1, 5])


def test_the_small_generalized_problem():
    H, G = (X.T @ X for X in np.random.default_rng(0).normal(size=(2, 9, 4)))
    theta, C = generalized_eigh(H, G)
    close(C.T @ G @ C, np.eye(4))
    close(H @ C, G @ C * theta)
