"""The commands put together, with what they share: precision, the compilation cache and error reporting."""

import importlib.metadata
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated, Any, NoReturn

import jax
import typer

from jaxlevy.cli import compiling
from jaxlevy.cli.calibrate import calibrate
from jaxlevy.cli.density import density
from jaxlevy.cli.encoding import spell_out_what_streams_lack
from jaxlevy.cli.fit import fit
from jaxlevy.cli.output import as_options, note
from jaxlevy.cli.paper import paper
from jaxlevy.cli.price import price
from jaxlevy.cli.synthetic import synthetic_quotes

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    context_settings={"help_option_names": ["-h", "--help"]},
)
for command in (calibrate, fit, price, density, synthetic_quotes, paper):
    app.command()(command)


def _print_version(wanted: bool) -> None:
    if wanted:
        version = next((found.version for found in importlib.metadata.distributions(name="jaxlevy")), "(not installed)")
        print("jaxlevy", version)
        raise typer.Exit


@app.callback()
def _shared(
    version: Annotated[bool, typer.Option("--version", help="Print the version.", callback=_print_version)] = False,
) -> None:
    """Lévy processes: calibrate to quotes, fit to returns, price options."""
    jax.config.update("jax_enable_x64", True)
    compiling.use_compilation_cache()


def run(arguments: Sequence[str] | None) -> None:
    spell_out_what_streams_lack()
    if arguments is None:
        compiling.start_quickly()
    typed = sys.argv[1:] if arguments is None else arguments

    def show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
        if not compiling.discards_damaged_entry(str(message)):
            note(f"Warning: {as_options(str(message), typed)}", "yellow")

    with warnings.catch_warnings():
        warnings.showwarning = show_warning
        warnings.filterwarnings("always", compiling.DAMAGED_ENTRY)
        try:
            app(arguments, prog_name="jaxlevy")
        except OSError as error:
            _fail(f"{error.filename}: {error.strerror}." if error.filename else str(error))
        except (ValueError, ModuleNotFoundError) as error:
            _fail(as_options(str(error), typed))
        except (MemoryError, jax.errors.JaxRuntimeError) as error:
            _fail(str(error).partition("\n")[0] or "Out of memory.")


def _fail(message: str) -> NoReturn:
    note(f"Error: {message}", "red")
    sys.exit(1)
