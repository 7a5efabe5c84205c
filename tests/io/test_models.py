import io
import json
import os
from pathlib import Path

import equinox as eqx
import numpy as np
import pytest

import jaxlevy as jl

COVARIANCE = [[0.04, 0.01], [0.01, 0.09]]
# These files stand for those that users have saved. Never edit them: add new ones for a new version.
STORED = {
    "model_v1.json": jl.Brownian(0.1, drift=0.01)
    + jl.Merton(0.2, 1, -0.1, 0.3)
    + jl.Kou(0.1, 3, 0.2, 25, 10)
    + jl.VarianceGamma(0.12, 0.2, -0.14)
    + jl.NIG(15, -5, 0.5)
    + jl.CGMY(1, 4, 5, 0.5)
    + jl.Meixner(0.3, -0.5, 1)
    + jl.Stable(1.6, -0.3, 0.005, form="S0")
    + jl.TemperedStable(1, 9, 0.4, 2, 6, 0.8),
    "spatial_model_v1.json": jl.MultiBrownian(COVARIANCE, [0.1, 0.2])
    + jl.MultiMerton(COVARIANCE, 2, [-0.1, 0], np.eye(2))
    + jl.NormalTemperedStable(0.5, 2, 1, [-0.1, 0], COVARIANCE)
    + jl.IsotropicStable(1.5, 0.1),
}
NIG = '{"format": "jaxlevy-model", "version": 1, "model": "NIG", "parameters": {"alpha": 15, "beta": -5, "delta": 0.5}}'


@pytest.mark.parametrize("name", STORED)
def test_version_1_is_read_and_saved_again_as_version_2(name, tmp_path):
    stored = Path(__file__).with_name(name)
    X, provenance = jl.load_model(stored, with_provenance=True)
    assert eqx.tree_equal(X, STORED[name])
    assert (provenance.time_unit, provenance.origin) == (None, None)
    jl.save_model(X, tmp_path / name)
    added = {"version": 2, "time_unit": None, "origin": None}
    assert json.loads((tmp_path / name).read_text()) == json.loads(stored.read_text()) | added


def test_version_1_may_use_the_new_names_for_notes_of_its_own():
    text = NIG.replace('"model"', '"origin": "desk 4", "time_unit": "?", "model"')
    assert jl.load_model(io.StringIO(text), with_provenance=True)[1].origin is None


def test_version_2_is_read():
    X, provenance = jl.load_model(Path(__file__).with_name("model_v2.json"), with_provenance=True)
    assert eqx.tree_equal(X, jl.NIG(15, -5, 0.5))
    assert vars(provenance) == {
        "time_unit": 1,
        "origin": "quotes",
        "date": "2024-03-05",
        "carry": ((0.5, 0.02), (1, 0.03)),
    }


def test_a_daily_model_is_not_loaded_in_silence(tmp_path):
    jl.save_model(jl.Brownian(0.01), path := tmp_path / "daily.json", time_unit=1 / 252)
    with pytest.warns(UserWarning, match="1/252 of a year"):
        assert jl.load_model(path).sigma == 0.01
    assert jl.load_model(path, with_provenance=True)[1].time_unit == 1 / 252
    with pytest.raises(ValueError, match="time_unit must be"):
        jl.save_model(jl.Brownian(0.01), path, time_unit=0)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="there are no named pipes")
def test_a_pipe_is_written_to_and_not_replaced(tmp_path):
    os.mkfifo(path := tmp_path / "pipe")
    with open(os.open(path, os.O_RDONLY | os.O_NONBLOCK), "rb") as pipe:
        jl.save_model(jl.Brownian(0.2), path)
        assert jl.load_model(pipe).sigma == 0.2
    assert path.is_fifo()


def test_every_digit_survives_also_in_utf16(tmp_path):
    X, path = jl.CGMY(np.pi, 1e-300, 5 + 1e-15, 1 / 3), tmp_path / "model.json"
    jl.save_model(X, path)
    assert eqx.tree_equal(jl.load_model(path), X)
    assert eqx.tree_equal(jl.load_model(io.BytesIO(path.read_text().encode("utf-16"))), X)


def test_a_failed_save_leaves_the_old_file_and_no_litter(tmp_path, monkeypatch):
    def full_disk(_):
        raise OSError(28, "No space left on device")

    path = tmp_path / "model.json"
    path.write_text(NIG)
    with pytest.raises(ValueError, match="Only the named models"):
        jl.save_model(jl.Triplet(0.04), path)
    with pytest.raises(ValueError, match="sigma must be"):
        jl.save_model(eqx.tree_at(lambda X: X.sigma, jl.Brownian(1), np.array(np.nan)), path)
    monkeypatch.setattr(os, "fsync", full_disk)
    with pytest.raises(OSError, match=r"No space.*model\.json"):
        jl.save_model(jl.Brownian(0.2), path)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == NIG


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "version 3.*Upgrade"),
        ('"version": 1', '"version": "1"', "whole number"),
        ("jaxlevy-model", "other", "not a saved model"),
        ('"NIG"', '"SABR"', "one of .*CGMY.*SABR"),
        ('"beta": -5', '"beta": -50', "beta must be"),
        ('"beta": -5', '"beta": NaN', "beta must be"),
        ('"beta": -5', '"beta": null', "must be a number"),
        ('"beta": -5', '"beta": [1, 2]', "has shape"),
        ('"beta": -5', '"alpha": 5', "given twice"),
        ('"beta": -5', '"b": 5', "takes alpha, beta, delta, drift"),
        ('"version": 1', '"version": 2, "time_unit": "day"', "time_unit must be"),
        ('"version": 1', '"version": 2, "origin": {"carry": [[1]]}', "pairs of a maturity"),
        ("}}", "}", "line 1 is not valid JSON"),
    ],
)
def test_a_bad_file_is_refused_with_the_cause(old, new, message):
    with pytest.raises(ValueError, match=message):
        jl.load_model(io.StringIO(NIG.replace(old, new)))


@pytest.mark.parametrize(
    "X",
    [
        jl.Heston(0.04, np.pi, 1 / 30, 0, -1),
        jl.Bates(0.04, 2, 1 / 30, 0.3, -0.6, np.e, -0.1, 0),
        jl.TimeChanged(jl.NIG(15, -5, 1 / 3) + jl.Brownian(0.1), jl.CIR(0.5, 1 / 7, 1.8, v0=2)),
        jl.Sato(jl.Stable(1.6, -0.3, 0.005, form="S0"), 2 / 3),
        jl.Piecewise([jl.Brownian(0.1), jl.NIG(15, -5, 0.5)], [1 / 3]),
        jl.Piecewise([jl.Brownian(0.1)], []),
    ],
    ids=lambda X: type(X).__name__,
)
def test_models_with_a_term_structure_keep_every_digit(X, tmp_path):
    jl.save_model(X, tmp_path / "model.json")
    assert eqx.tree_equal(jl.load_model(tmp_path / "model.json"), X)


def test_a_clock_is_read_and_its_faults_are_named():
    stored = Path(__file__).with_name("varying_model_v2.json")
    assert eqx.tree_equal(jl.load_model(stored), jl.TimeChanged(jl.NIG(15, -5, 0.5), jl.CIR(0.5, 1.5, 1.8)))
    document = json.loads(stored.read_text())
    process, clock = document["parameters"].values()
    for change, message in [
        (clock, "the model must be a process"),
        ({"model": "Sum", "terms": [process, clock]}, "each term of a sum must be a process"),
        ({"parameters": {"process": clock, "clock": clock}}, "process must be a process"),
        ({"parameters": {"process": process, "clock": process}}, "clock must be a jl.CIR"),
        ({"parameters": {"process": process, "clock": 1}}, "clock must be a jl.CIR"),
        ({"parameters": {"process": process}}, "takes process, clock"),
        ({"model": "Sato", "parameters": {"process": process, "hurst": clock}}, "must be a number"),
        ({"model": "Piecewise", "parameters": {"processes": [process] * 3, "times": [2, 1]}}, "times must"),
        ({"model": "Piecewise", "parameters": {"processes": process, "times": []}}, "must be a list"),
    ]:
        with pytest.raises(ValueError, match=message):
            jl.load_model(io.StringIO(json.dumps(document | change)))
