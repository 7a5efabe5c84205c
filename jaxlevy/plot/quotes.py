"""Model smiles against quotes."""

import datetime as dt
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from jaxlevy.calibration.expiries import expiries_for
from jaxlevy.calibration.loss import DRAFT_DIGITS, model_vols
from jaxlevy.calibration.quotes import Quotes, weighted
from jaxlevy.calibration.results import Calibration
from jaxlevy.plot.labels import add_legend, add_title, labelled, line_style, process_of
from jaxlevy.processes.martingale import require_exponential_moment

_MOST_PANELS = 12
_POINTS = 101


def plot_smiles(
    quotes: Quotes, models: Any = (), *, title: str | None = None, date: dt.date | str | None = None
) -> Figure:
    """Implied volatility against strike: the quotes, their bid–ask spreads, and a line for each model.

    `models` is a process, a result of `calibrate` or `calibrate_by_expiry`, a list of these, or a mapping from
    labels to them. Each expiry has a panel that marks its forward; of more than 12, an even selection is drawn.
    The legend has each result's RMSE. The `title` is followed by the `date`, by default the one that was read.

    >>> import jaxlevy as jl
    >>> from jaxlevy.plot import plot_smiles
    >>> len(plot_smiles(jl.Quotes([90, 110], [[0.5], [1.0]], 100, implied_vol=0.2)).axes)
    2
    """
    spot, date = weighted(quotes, None).spot, quotes.date if date is None else date
    quotes = quotes[np.asarray(quotes.weight) > 0]
    if not len(quotes):
        raise ValueError("quotes is empty, or all its weights are 0.")
    expiries, lines = quotes.expiries, labelled(models)
    shown = expiries[np.linspace(0, len(expiries) - 1, min(len(expiries), _MOST_PANELS)).round().astype(int)]
    rows = math.ceil(len(shown) / 4)
    columns = math.ceil(len(shown) / rows)
    figure = Figure(figsize=(max(3.4 * columns, 6), max(2.8 * rows + 1.1, 4.6)), layout="constrained")
    legend: dict[str, Any] = {}
    for panel, maturity in enumerate(shown, 1):
        axes, smile = figure.add_subplot(rows, columns, panel), quotes[np.asarray(quotes.maturity) == maturity]
        legend |= _draw_quotes(axes, smile)
        _draw_forward(axes, float(np.median(smile.forward)))
        for colour, (label, model) in enumerate(lines.items()):
            if (own := model.get(float(maturity)) if isinstance(model, Mapping) else model) is not None:
                (legend[label + _rmse(model)],) = axes.plot(
                    *_curve(own, smile, spot), label=label, **line_style(colour)
                )
        axes.set_title(f"{365 * maturity:.4g} {'day' if round(365 * maturity, 3) == 1 else 'days'}", fontsize=10)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        axes.grid(alpha=0.25)
    selection = f" ({len(shown)} of {len(expiries)} expiries)" if len(shown) < len(expiries) else ""
    figure.supylabel("implied volatility", fontsize=10)
    # The legend has a strip of its own, since the layout would draw it over the title.
    strip = 0.3 * math.ceil(len(legend) / (count := min(len(legend), 1 + columns))) / figure.get_figheight()
    figure.supxlabel(f"strike{selection}", fontsize=10, y=strip + 0.005)
    figure.set_layout_engine("constrained", rect=(0, (foot := strip + 0.25 / figure.get_figheight()), 1, 1 - foot))
    add_legend(figure, zip(legend.values(), legend, strict=True), loc="lower center", ncols=count, frameon=False)
    add_title(figure, title or "Implied volatility", date)
    return figure


def _rmse(model: Any) -> str:
    """For a result, or for one of each expiry."""
    results = list(model.values()) if isinstance(model, Mapping) else [model]
    if not all(isinstance(result, Calibration) for result in results):
        return ""
    squares, counts = [float(one.rmse) ** 2 for one in results], [len(one.residuals) for one in results]
    return f", RMSE {math.sqrt(np.average(squares, weights=counts)):.2%}"


def _draw_forward(axes: Axes, forward: float) -> None:
    axes.axvline(forward, color="0.6", linewidth=0.8, zorder=0)
    axes.text(0.98, 0.97, f"forward {forward:.6g}", transform=axes.transAxes, ha="right", va="top", fontsize=8)


def _draw_quotes(axes: Axes, smile: Quotes) -> dict[str, Any]:
    """Returns what it drew, by label."""
    strike, vol = np.asarray(smile.strike), np.asarray(smile.implied_vol)
    axes.plot(strike, vol, "o", color="0.15", markersize=3.5 if len(smile) < 50 else 2, label="quotes")
    if smile.spread is not None:
        # To first order and in numpy: the inverse would compile again for each smile's length.
        deviation = vol * np.sqrt(smile.maturity)
        d = np.log(smile.forward / strike) / deviation + deviation / 2
        vega = smile.discount * smile.forward * np.exp(-d * d / 2) * np.sqrt(smile.maturity / (2 * math.pi))
        half = np.minimum(smile.spread / (2 * vega), vol / 2)
        axes.vlines(strike, vol - half, vol + half, color="0.7", linewidth=0.8, zorder=1, label="bid to ask")
    handles, labels = axes.get_legend_handles_labels()
    return dict(zip(labels, handles, strict=True))


def _curve(model: Any, smile: Quotes, spot: float | None) -> tuple[np.ndarray, np.ndarray]:
    X = process_of(model).as_asset
    require_exponential_moment(X, smile.maturity)
    strike = np.linspace(0.995 * np.min(smile.strike), 1.005 * np.max(smile.strike), _POINTS)
    maturity, forward, discount = map(np.median, (smile.maturity, smile.forward, smile.discount))
    blank = Quotes(strike, maturity, forward, discount=discount, implied_vol=1.0, spot=spot)
    vol = np.asarray(model_vols(X.for_kernel(), blank, expiries_for(X, blank), DRAFT_DIGITS))
    # A price that underflows has no volatility to draw.
    return strike, np.where(vol > 0, vol, np.nan)
