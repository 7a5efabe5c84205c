"""The `jaxlevy` command."""

import importlib.util
import sys
from collections.abc import Sequence


def main(arguments: Sequence[str] | None = None) -> None:
    """Run the command line on `arguments`, by default the process's own."""
    missing = [name for name in ("typer", "rich", "platformdirs") if importlib.util.find_spec(name) is None]
    if missing:
        sys.exit(f"The jaxlevy command needs {', '.join(missing)}: pip install 'jaxlevy[cli]'")
    from jaxlevy.cli.app import run

    run(arguments)
