"""Run benchmarks, each in its own process, and write results.json, results.md and a picture of each."""

import argparse
import ast
import contextlib
import datetime
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from benchmarks import report

_ROOT = Path(__file__).resolve().parent.parent


def job_files() -> dict[str, Path]:
    return {path.stem: path for path in sorted((_ROOT / "benchmarks" / "jobs").glob("[!_]*.py"))}


def main(arguments: Sequence[str] | None = None) -> int:
    parser = _parser()
    options = parser.parse_args(arguments)
    known = job_files()
    if options.list:
        width = max(map(len, known))
        print("\n".join(f"{name:{width}}  {_title(path)}" for name, path in known.items()))
        return 0
    files = [known.get(name, Path(name)) for name in dict.fromkeys(options.names or known)]
    if unknown := [str(path) for path in files if path.suffix != ".py" or not path.is_file()]:
        parser.error(f"no benchmark is called {', '.join(unknown)}. Choose from {', '.join(known)}, or give a file.")
    try:
        options.out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out {options.out} can't be made a folder: {error.strerror}.")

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
    print(report.heading(run), flush=True)
    for path in files:
        job = _run_job(path, options, environment)
        report.draw(job, options.out / f"{path.stem}.png")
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
    parser.add_argument("names", nargs="*", help="the benchmarks to run, by name or as .py files (default: all)")
    parser.add_argument("--device", choices=("cpu", "gpu"), default="cpu")
    parser.add_argument("--precision", type=int, choices=(64, 32), default=64)
    parser.add_argument("--out", type=Path, default=Path("benchmark-results"), metavar="DIR")
    parser.add_argument("--quick", action="store_true", help="a smoke run on small sizes, which judges no target")
    parser.add_argument("--strict", action="store_true", help="fail if a target is missed")
    parser.add_argument("--timeout", type=float, default=3600, metavar="SECONDS", help="for each benchmark")
    parser.add_argument("--list", action="store_true", help="print the names and titles, and stop")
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


def _title(path: Path) -> str:
    """The first line of the docstring, read without importing the job."""
    with contextlib.suppress(SyntaxError):
        if docstring := ast.get_docstring(ast.parse(path.read_text(encoding="utf-8"))):
            return docstring.splitlines()[0].rstrip(".")
    return path.stem


def _run_job(path: Path, options: argparse.Namespace, environment: dict[str, str]) -> dict[str, Any]:
    job = {"name": path.stem, "title": _title(path), "timings": [], "figures": [], "skipped": []}
    with tempfile.TemporaryDirectory() as directory:
        result = Path(directory) / "result.json"
        command = [sys.executable, "-m", "benchmarks.worker", str(path), str(result), *["--quick"] * options.quick]
        try:
            status = subprocess.run(command, env=environment, timeout=options.timeout).returncode
        except subprocess.TimeoutExpired:
            return {**job, "failure": f"it was stopped after {options.timeout:g} s; raise --timeout"}
        if not result.exists():
            return {**job, "failure": f"its process ended with status {status}"}
        return {**job, **json.loads(result.read_text())}
