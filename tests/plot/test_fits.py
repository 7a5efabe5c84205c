import io

import numpy as np
import pytest
from scipy import stats

import jaxlevy as jl
from jaxlevy.plot import plot_returns, plot_smiles


def lines(axes):
    return {line.get_label(): line for line in axes.get_lines()}


def test_smiles_show_the_quotes_and_the_model_of_each_expiry():
    quotes = jl.Quotes([90, 110], [[0.2], [1.0]], 100, implied_vol=[[0.25, 0.21], [0.23, 0.19]])
    figure = plot_smiles(quotes, [jl.Brownian(0.2), {0.2: jl.Brownian(0.3), 1.0: jl.Brownian(0.4)}])
    assert [axes.get_title() for axes in figure.axes] == ["73 days", "365 days"]
    drawn = lines(figure.axes[1])
    np.testing.assert_allclose(drawn["quotes"].get_xydata(), [[90, 0.23], [110, 0.19]])
    np.testing.assert_allclose(drawn["Brownian"].get_ydata(), 0.2)
    np.testing.assert_allclose(drawn["Brownian (2)"].get_ydata(), 0.4)


def test_a_picture_has_its_title_date_forward_and_rmse_as_plain_text():
    quotes = jl.read_quotes(
        io.StringIO("date,days,strike,forward,iv\n2024-03-05,73,90,101,0.24\n2024-03-05,73,110,101,0.2")
    )
    figure = plot_smiles(quotes, {"_$x^$": jl.calibrate(jl.Brownian(0.3), quotes)}, title="$y^$")
    figure.savefig(io.BytesIO(), dpi=20)
    assert figure.get_suptitle() == "$y^$, 2024-03-05"
    assert [text.get_text() for text in figure.legends[0].get_texts()] == ["quotes", "_$x^$, RMSE 2.00%"]
    assert [text.get_text() for text in figure.axes[0].texts] == ["forward 101"]


def test_many_expiries_are_thinned_and_the_picture_says_so():
    figure = plot_smiles(jl.Quotes(100, np.arange(1, 31) / 12, 100, implied_vol=0.2))
    assert len(figure.axes) == 12
    assert "12 of 30 expiries" in figure.get_supxlabel()


def test_uneven_steps_are_drawn_against_the_mixture():
    dt = np.tile([1.0, 1, 1, 4], 50)
    returns = np.random.default_rng(0).normal(scale=0.01 * np.sqrt(dt))
    left, right = plot_returns(returns, jl.Brownian(0.01), dt).axes
    x, density = lines(left)["Brownian"].get_data()
    np.testing.assert_allclose(
        density, 0.75 * stats.norm.pdf(x, 0, 0.01) + 0.25 * stats.norm.pdf(x, 0, 0.02), atol=1e-9
    )
    model, observed = lines(right)["Brownian"].get_data()
    levels = 0.75 * stats.norm.cdf(model / 0.01) + 0.25 * stats.norm.cdf(model / 0.02)
    assert levels == pytest.approx((np.arange(200) + 0.5) / 200, abs=1e-4)
    np.testing.assert_array_equal(observed, np.sort(returns))
