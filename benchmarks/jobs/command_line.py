"""The processor time of the README's three commands with an empty cache, and of `calibrate` again with a full one."""

import os
import subprocess
import sys
import tempfile

from benchmarks.bench import Bench

CALIBRATE = "calibrate quotes.csv --model cgmy --plot smiles.png --save model.json"
COMMANDS = {
    "synthetic-quotes": ("synthetic-quotes quotes.csv", 6),
    "calibrate": (CALIBRATE, 12),
    "price": ("price --model model.json --spot 100 --rate 0.03 --strike 90,100,110 --maturity 0.5", 4.5),
    "calibrate again": (CALIBRATE, 4),
}


def run(bench: Bench) -> None:
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "JAX_ENABLE_COMPILATION_CACHE": "1"}
        for name, (command, target) in list(COMMANDS.items())[: 1 if bench.quick else None]:
            before, words = _children_seconds(), [sys.executable, "-m", "jaxlevy", *command.split()]
            subprocess.run(words, cwd=folder, env=environment, check=True, capture_output=True)
            bench.figure(f"{name}, in seconds", _children_seconds() - before, at_most=target)


def _children_seconds() -> float:
    return os.times().children_user + os.times().children_system
