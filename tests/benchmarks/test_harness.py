"""The benchmark harness, on small jobs of its own. Nothing here depends on how long anything takes."""

import json

import jax
import numpy as np
import pytest

from benchmarks import cli, report
from benchmarks.bench import Bench, grid

SOUND = '''"""Sums of ones."""
import jax.numpy as jnp

def run(bench):
    for n in (2, 4):
        bench.time("sum", lambda: jnp.ones(n).sum(), reference=n + 0.25, size=n)
    bench.figure("bits", 8 * jnp.ones(1).itemsize, at_least=100)
    bench.peer("no_such_peer")
'''
BROKEN = """
def run(bench):
    bench.figure("before the fault", 1)
    raise RuntimeError("out of luck")
"""


def run(folder, *flags, **jobs):
    for name, source in jobs.items():
        (folder / f"{name}.py").write_text(source)
    status = cli.main([*(str(folder / f"{name}.py") for name in jobs), "--out", str(folder / "out"), *flags])
    return status, json.loads((folder / "out" / "results.json").read_text())


def test_a_run_writes_json_a_table_and_a_picture_and_outlives_a_failed_job(tmp_path):
    status, results = run(tmp_path, "--quick", "--precision", "32", broken=BROKEN, sound=SOUND)
    broken, sound = results["jobs"]
    assert status == 1
    assert broken["failure"] == "RuntimeError: out of luck"
    assert len(broken["figures"]) == 1

    assert results["machine"]["platform"] == "cpu"
    assert results["machine"]["versions"]["jax"] == jax.__version__
    assert (sound["title"], sound["failure"]) == ("Sums of ones", None)
    assert [(row["size"], row["error"]) for row in sound["timings"]] == [(2, 0.25), (4, 0.25)]
    assert all(row["peak_memory_gb"] > 0 and row["compile_seconds"] is not None for row in sound["timings"])
    assert (sound["figures"][0]["value"], sound["figures"][0]["met"]) == (32, None)
    table = (tmp_path / "out" / "results.md").read_text(encoding="utf-8")
    assert all(text in table for text in ["float32", "2.5e-01", "Skipped: no_such_peer", "out of luck"])
    assert (tmp_path / "out" / "sound.png").read_bytes().startswith(b"\x89PNG")


def test_strict_fails_on_a_missed_target(tmp_path, capsys):
    status, results = run(tmp_path, "--strict", slow="def run(bench): bench.figure('gain', 2, at_least=3)")
    assert (status, results["jobs"][0]["failure"]) == (1, None)
    assert "Missed a target: slow" in capsys.readouterr().out


def test_a_job_that_hangs_is_stopped(tmp_path):
    status, results = run(tmp_path, "--timeout", "0.2", endless="import time; time.sleep(60)")
    assert status == 1
    assert "raise --timeout" in results["jobs"][0]["failure"]


@pytest.mark.skipif(jax.default_backend() == "gpu", reason="this machine has a GPU")
def test_an_absent_gpu_fails_before_anything_runs(tmp_path, capsys):
    assert cli.main(["--device", "gpu", "--out", str(tmp_path)]) == 1
    assert "no GPU" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_jobs_are_listed_and_an_unknown_one_is_refused(capsys):
    assert cli.main(["--list"]) == 0
    assert "killed_chain " in capsys.readouterr().out
    with pytest.raises(SystemExit):
        cli.main(["kiled_chain"])
    assert "killed_chain" in capsys.readouterr().err


def test_figures_are_judged_and_nan_meets_no_target():
    bench = Bench(quick=False, precision=64)
    for value in (2, 9, np.nan):
        bench.figure("ratio", value, at_least=1, at_most=5)
    assert [figure["met"] for figure in bench.figures] == [True, False, False]
    job = {"name": "job", "title": "A job", "failure": None, **vars(bench)}
    assert report.section(json.loads(json.dumps(job, allow_nan=False))).count("NO") == 2


def test_the_cheapest_setting_is_accurate_enough_or_else_shows_as_a_miss(monkeypatch):
    monkeypatch.setattr(Bench, "_samples", lambda _, call, *__: [call.keywords["terms"] * call.keywords["cost"]])
    bench, settings = Bench(quick=False, precision=64), grid(terms=(1, 2, 4, 8), cost=(3, 1))
    for limit in (0.3, 0.01):
        bench.cheapest("series", lambda terms, cost: 1 / terms, settings, reference=0, limit=limit, compiles=False)
    assert [row["label"] for row in bench.timings] == ["series, terms=4, cost=1", "series, terms=8, cost=3"]
    assert [figure["met"] for figure in bench.figures] == [True, False]
