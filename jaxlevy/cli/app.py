"""The commands put together, with what they share: precision, the compilation cache and error reporting."""

import sys
from collections.abc import Sequence

import jax
import typer

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False)


@app.callback()
def options() -> None:
    """Lévy processes: calibrate to quotes, fit to returns, price options."""


def run(arguments: Sequence[str] | None) -> None:
    from jaxlevy.cli.paper import paper

    app.command()(paper)
    jax.config.update("jax_enable_x64", True)
    try:
        app(arguments, prog_name="jaxlevy")
    except (ValueError, OSError, ModuleNotFoundError) as error:
        sys.exit(f"Error: {error}")
