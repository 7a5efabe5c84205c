import numpy as np
import pytest

from jaxlevy.paper import densities, orders, puts


def test_martingale_drift():
    assert puts.martingale().triplet().drift == pytest.approx(-0.07840703603, abs=5e-12)


def test_all_81_entries_of_the_put_table():
    np.testing.assert_array_equal(np.round([puts.put_errors(level) for level in range(1, 10)], 4), puts.PRINTED)


def test_deficits():
    def deficits(example):
        return [densities.killed_law(example, h).deficit for h in densities.STEPS[: len(example.printed)]]

    assert [f"{value:.4e}" for value in deficits(densities.BROWNIAN) + deficits(densities.VARIANCE_GAMMA)] == [
        *("5.9418e-04", "1.4621e-04", "5.8232e-05", "4.3793e-05"),
        *("5.5819e-03", "6.5711e-03", "7.2412e-03", "7.6465e-03"),
    ]
    stable = [f"{deficits(example)[0]:.6g}" for example in densities.STABLE]
    assert stable == ["0.167114", "0.0203437", "0.0171054", "0.00941454"]


@pytest.mark.slow
def test_each_cell_of_the_main_theorem_has_its_order():
    measured = [orders.measured_order(cell) for cell in orders.CELLS]
    np.testing.assert_allclose(measured, [2, 1, 1, 0.5, 1, 0.5], atol=0.05)
    assert orders.brownian_constant() == pytest.approx(1 / (8 * np.sqrt(2 * np.pi)), rel=1e-5)
