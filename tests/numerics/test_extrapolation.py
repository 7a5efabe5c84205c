import numpy as np
import pytest

from jaxlevy.numerics.extrapolation import extrapolate, limit_weights

H = 0.1 / 2.0 ** np.arange(7)


def limit(errors, least_order=0.4):
    found = extrapolate(1 + errors, np.full(len(H), 1e-16), 2.0, 2, least_order)
    return abs(found.coefficients @ errors), found.error


@pytest.mark.parametrize("errors", [H**2 + H**4, H - 3 * H**2, H**0.7 + H**2, H * np.log(H), H**2 - H**2.5])
def test_established_orders_are_removed_and_the_rest_is_covered(errors):
    true, stated = limit(errors)
    assert true <= stated < abs(errors[-1])


def test_a_low_order_is_left_in_and_its_tail_is_summed():
    true, stated = limit(H**0.3, least_order=1.7)
    assert H[-1] ** 0.3 / 2 < true <= stated


def test_a_lucky_last_difference_is_not_believed():
    true, stated = limit(np.append(H[:-1] ** 2, H[-2] ** 2))
    assert true <= stated


def test_growing_differences_give_no_estimate():
    assert limit(1e-6 / H)[1] == np.inf


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ((), [0, 1]),
        ((2,), [0, -1 / 3, 4 / 3]),
        ((2, 4), np.array([1, -20, 64]) / 45),  # Romberg's.
        ((1, 2, 3), np.array([-1, 14, -56, 64]) / 21),  # Fang and Oosterlee's, for American options.
        ((0.5,), [-1 - 2**0.5, 2 + 2**0.5]),
    ],
)
def test_weights_for_halving_steps_are_the_classical_ones(orders, expected):
    np.testing.assert_allclose(limit_weights(orders, len(expected)), expected, atol=1e-14)
