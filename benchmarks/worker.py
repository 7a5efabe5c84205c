"""The process of one job: `python -m benchmarks.worker NAME RESULT_FILE [--quick]`. `benchmarks.cli` starts it."""

import importlib
import json
import sys
import traceback
from pathlib import Path

import jax

from benchmarks.bench import Bench


def main(name: str, result_file: str, *flags: str) -> None:
    bench = Bench(quick="--quick" in flags, precision=64 if jax.config.jax_enable_x64 else 32)
    title, failure = name, None
    try:
        # Starting the back end is no part of any job's compile time.
        jax.block_until_ready(jax.numpy.zeros(1) + 1)
        job = importlib.import_module(f"benchmarks.jobs.{name}")
        title = (job.__doc__ or name).strip().splitlines()[0].rstrip(".")
        job.run(bench)
    except Exception as error:
        traceback.print_exc()
        failure = f"{type(error).__name__}: {error}"
    result = {"timings": bench.timings, "figures": bench.figures, "skipped": bench.skipped}
    Path(result_file).write_text(json.dumps({"name": name, "title": title, **result, "failure": failure}))


if __name__ == "__main__":
    main(*sys.argv[1:])
