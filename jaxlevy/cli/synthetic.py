"""`jaxlevy synthetic-quotes`."""

from pathlib import Path
from typing import Annotated

import numpy as np
from typer import Argument, Option

from jaxlevy.calibration.calibrate import synthetic_quotes as make_quotes
from jaxlevy.cli import assumptions, parsing
from jaxlevy.cli.output import note, say
from jaxlevy.io.messages import shown
from jaxlevy.io.text import is_stream, write_atomically
from jaxlevy.pricing.market import Market

_TITLE = b"Synthetic quotes"


def synthetic_quotes(
    file: Annotated[Path, Argument(help="The CSV file to write.", metavar="FILE")],
    model: Annotated[str, Option("--model", "-m", help="A model with values, or a .json.")] = "cgmy(0.5, 4, 12, 0.7)",
    spot: Annotated[float, Option(help="The asset's price.")] = 100.0,
    rate: Annotated[float, Option(help="The continuously compounded rate.")] = 0.03,
    noise: Annotated[float, Option(help="The relative error of each implied volatility.")] = 0.005,
    seed: Annotated[int, Option(help="Of the noise.", min=0)] = 0,
) -> None:
    """Write made-up option quotes from a model, to try calibrate on."""
    (name, recorded), *others = parsing.processes([model]).items()
    if others:
        raise ValueError(f"--model must be one model, got {shown(model)}.")
    X, unit = recorded.model, assumptions.years_in_unit(name, recorded, None)
    if file.exists() and not is_stream(file) and not _is_synthetic(file):
        raise ValueError(f"{file} exists and does not hold synthetic quotes. Choose another name.")
    days = np.array([[30], [91], [182], [365]])
    strikes = spot * (1 + np.linspace(-0.45, 0.35, 17) * np.sqrt(days / 365)).round(3)
    quotes = make_quotes(X, Market(spot, rate * unit), strikes, days / 365 / unit, noise=noise, seed=seed)
    rows = [
        f"{365 * maturity:.0f},{strike:.10g},{spot:.10g},{100 * rate:.10g}%,{100 * vol:.6f}%"
        for maturity, strike, vol in np.transpose(
            [quotes.maturity * unit, quotes.strike, quotes.implied_vol / unit**0.5]
        )
    ]
    title = f'{_TITLE.decode()},not market data,"{X!r}",noise {noise:g}'
    write_atomically(file, "\n".join([title, "days,strike,spot,rate,implied_vol", *rows, ""]))
    (note if is_stream(file) else say)(f"Wrote {len(quotes)} synthetic quotes from {X!r} to {file}.")


def _is_synthetic(file: Path) -> bool:
    with file.open("rb") as opened:
        return opened.read(len(_TITLE)) in (_TITLE, b"")
