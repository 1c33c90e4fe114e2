"""The inverse of a block Toeplitz matrix, against a dense solve and against scipy."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import linalg, signal

from ancrt.adaptive.schur import BLOCK
from ancrt.adaptive.toeplitz import ToeplitzInverse


@settings(max_examples=25, derandomize=True, deadline=None)
@given(st.integers(1, 4), st.integers(1, 40), st.integers(0, 1000))
def test_it_solves_the_normal_equations_and_says_what_each_tap_gains(inputs, taps, seed):
    random = np.random.default_rng(seed)
    signals = random.standard_normal((inputs, 300)).cumsum(axis=1)
    rows = np.array([[np.pad(row, (lag, taps - lag)) for lag in range(taps)] for row in signals])
    matrix = np.einsum("ait,bjt->aibj", rows, rows)
    right_side = random.standard_normal((inputs, taps))

    def dense(count):
        size, part = inputs * count, right_side[:, :count].ravel()
        solution = np.linalg.solve(matrix[:, :count, :, :count].reshape(size, size), part)
        return solution.reshape(inputs, count), solution @ part

    inverse = ToeplitzInverse(matrix[:, :, :, 0].transpose(0, 2, 1), right_side)
    np.testing.assert_allclose(inverse.solve(right_side), dense(taps)[0], rtol=1e-6, atol=1e-9)
    for count in (1, (taps + 1) // 2, taps):
        assert inverse.gains[count - 1] == pytest.approx(dense(count)[1], rel=1e-6)


@pytest.mark.parametrize("taps", [BLOCK, BLOCK + 1, BLOCK + 2, 3 * BLOCK + 77])
def test_a_filter_of_several_blocks_is_as_exact(taps):
    random = np.random.default_rng(taps)
    sound = signal.lfilter([1], [1, -0.95], random.standard_normal(4 * taps))
    lags = signal.correlate(sound, sound)[len(sound) - 1 :][:taps]
    first, second = random.standard_normal((2, 1, taps))
    inverse = ToeplitzInverse(lags[None, None], first)
    exact = linalg.solve_toeplitz(lags, second[0])
    np.testing.assert_allclose(inverse.solve(second)[0], exact, atol=1e-8 * np.abs(exact).max())
    assert inverse.gains[-1] == pytest.approx(linalg.solve_toeplitz(lags, first[0]) @ first[0])


@pytest.mark.parametrize("inputs", [1, 2])
def test_taps_past_a_breakdown_stay_zero(inputs):
    lags = np.eye(inputs)[..., None] * [1.0, 0.5, 0.1, 3.0, 0.0]  # only three taps are definite
    solution = ToeplitzInverse(lags).solve(np.ones((inputs, 5)))
    expected = [*linalg.solve_toeplitz(lags[0, 0, :3], np.ones(3)), 0, 0]
    np.testing.assert_allclose(solution, [expected] * inputs, atol=1e-12)


@pytest.mark.parametrize("inputs", [1, 2])
def test_a_matrix_of_zeros_gives_a_filter_of_zeros(inputs):
    inverse = ToeplitzInverse(np.zeros((inputs, inputs, 5)), np.ones((inputs, 5)))
    assert not inverse.solve(np.ones((inputs, 5))).any()
    assert not inverse.gains.any()
