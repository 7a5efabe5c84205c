"""Run benchmarks, each in its own process, and write results.json, results.md and a picture of each."""

import argparse
import datetime
import json
import os
import pkgutil
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import jobs, report

_ROOT = Path(__file__).resolve().parent.parent


def job_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(jobs.__path__) if not module.name.startswith("_"))


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    if options.list:
        print("\n".join(job_names()))
        return 0
    if unknown := sorted(set(options.names) - set(job_names())):
        parser.error(f"no benchmark is called {', '.join(unknown)}. Choose from {', '.join(job_names())}.")

    environment = _environment(options)
    machine = _machine(environment)
    if machine is None or machine["platform"] != options.device:
        remedy = " Install jaxlevy[cuda] on a machine with one, or pass --device cpu." * (options.device == "gpu")
        print(f"JAX finds no {options.device.upper()} here, so nothing was run.{remedy}", file=sys.stderr)
        return 1

    run: dict[str, Any] = {
        "date": datetime.date.today().isoformat(),
        "precision": options.precision,
        "quick": options.quick,
        "machine": machine,
        "jobs": [],
    }
    options.out.mkdir(parents=True, exist_ok=True)
    print(report.heading(run), flush=True)
    for name in options.names or job_names():
        job = _run_job(name, options, environment)
        report.draw(job, options.out / f"{name}.png")
        run["jobs"].append(job)
        print(report.section(job), flush=True)
        # Written after each job, so that an interrupted run keeps what it has.
        (options.out / "results.json").write_text(json.dumps(run, indent=1) + "\n")
        (options.out / "results.md").write_text(report.document(run), encoding="utf-8")

    failed = [job["name"] for job in run["jobs"] if job["failure"]]
    missed = [job["name"] for job in run["jobs"] if any(figure["met"] is False for figure in job["figures"])]
    print(
        f"Wrote {options.out}. Failed: {', '.join(failed) or 'none'}. Missed a target: {', '.join(missed) or 'none'}."
    )
    return int(bool(failed or (options.strict and missed)))


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="python -m benchmarks", description=__doc__)
    parser.add_argument("names", nargs="*", help="the benchmarks to run (default: all)")
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--precision", type=int, choices=(64, 32), default=64)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="a smoke run on small sizes, which judges no target")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    parser.add_argument("--timeout", type=float, default=3600, metavar="SECONDS", help="for each benchmark")
    parser.add_argument("--list", action="store_true", help="print the names and stop")
    return parser


def _environment(options: argparse.Namespace) -> dict[str, str]:
    environment = dict(os.environ, JAX_ENABLE_X64=str(int(options.precision == 64)))
    environment["PYTHONPATH"] = os.pathsep.join(filter(None, [str(_ROOT), os.environ.get("PYTHONPATH")]))
    if options.device == "cpu":
        environment["JAX_PLATFORMS"] = "cpu"
    else:
        environment.pop("JAX_PLATFORMS", None)
    if not options.quick:
        # A cache on disk would hide the compile time.
        environment["JAX_ENABLE_COMPILATION_CACHE"] = "0"
    return environment


def _machine(environment: dict[str, str]) -> dict[str, Any] | None:
    """Ask a child, so that this process never holds the device's memory."""
    probe = subprocess.run([sys.executable, "-m", "benchmarks.machine"], env=environment, stdout=subprocess.PIPE)
    return json.loads(probe.stdout.splitlines()[-1]) if probe.returncode == 0 else None


def _run_job(name: str, options: argparse.Namespace, environment: dict[str, str]) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as directory:
        result = Path(directory) / "result.json"
        command = [sys.executable, "-m", "benchmarks.worker", name, str(result), *["--quick"] * options.quick]
        try:
            status = subprocess.run(command, env=environment, timeout=options.timeout).returncode
        except subprocess.TimeoutExpired:
            failure = f"it was stopped after {options.timeout:g} s; raise --timeout"
        else:
            if result.exists():
                return json.loads(result.read_text())
            failure = f"its process ended with status {status}"
    return {"name": name, "title": name, "timings": [], "figures": [], "skipped": [], "failure": failure}
