"""The process of one job: `python -m benchmarks.worker JOB_FILE RESULT_FILE [--quick]`."""

import importlib.util
import json
import sys
import traceback
from pathlib import Path

import jax

from benchmarks.bench import Bench


def main(job_file: str, result_file: str, *flags: str) -> None:
    bench = Bench(quick="--quick" in flags, precision=64 if jax.config.jax_enable_x64 else 32)
    failure = None
    try:
        # Starting the back end is no part of any job's compile time.
        jax.block_until_ready(jax.numpy.zeros(1) + 1)
        specification = importlib.util.spec_from_file_location(f"benchmarks.jobs.{Path(job_file).stem}", job_file)
        assert specification is not None and specification.loader is not None
        job = sys.modules[specification.name] = importlib.util.module_from_spec(specification)
        specification.loader.exec_module(job)
        job.run(bench)
    except Exception as error:
        traceback.print_exc()
        failure = f"{type(error).__name__}: {error}"
    result = {"timings": bench.timings, "figures": bench.figures, "skipped": bench.skipped}
    Path(result_file).write_text(json.dumps({**result, "failure": failure}))


if __name__ == "__main__":
    main(*sys.argv[1:])
