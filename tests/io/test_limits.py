"""Any file gives a result or a short `ValueError`, in bounded memory and time."""

import contextlib
import gzip
import io
import json
import subprocess
import sys
import warnings
from pathlib import Path

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxlevy as jl
from jaxlevy.io import text
from jaxlevy.io.tables import sheet
from jaxlevy.pricing import black
from tests.io.chains import tidy, workbook

TERM = {"model": "Brownian", "parameters": {"sigma": 0.1}}
HEADINGS = """date time expiry days T strike type bid ask price iv spot rate forward symbol ticker close return calls
    puts call_bid put_ask year month exdate"""
CELLS = """0 1 -1 0.2 30 95 100 1e308 1e-320 1,5 1.234 20% 3M C P 2024-03-05 2024-06-21 01/02/24 20240305 1709625600
    09:30 Jan-24 N/A XYZ240621C00100000 BTC-21JUN24-90-P \x1b[2J ² 9999-12-31"""
WORDS = st.sampled_from([*HEADINGS.split(), *CELLS.split(), ""])
TABLES = st.builds(
    lambda separator, header, rows: "\n".join(separator.join(row[: len(header)]) for row in (header, *rows)),
    st.sampled_from(",; \t"),
    st.lists(st.sampled_from(HEADINGS.split()), min_size=1, max_size=6),
    st.lists(st.lists(st.sampled_from(CELLS.split()), min_size=6, max_size=6), max_size=4),
)
DOCUMENTS = st.recursive(
    WORDS | st.floats() | st.none(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(WORDS, inner, max_size=3),
).map(json.dumps)


def saved(**entries):
    return json.dumps({"format": "jaxlevy-model", "version": 2, **entries})


def damaged(whole):
    edits = st.lists(st.tuples(st.integers(0, len(whole)), st.integers(0, 12), WORDS | st.text(max_size=2)), max_size=4)

    def apply(changes, result=whole):
        for at, length, insert in changes:
            result = result[:at] + insert + result[at + length :]
        return result

    return edits.map(apply)


SAMPLES = tidy(), "Date,Close\n2024-01-12,10\n2024-01-15,11\n2024-01-16,9\n", saved(model="Sum", terms=[TERM, TERM])
TEXTS = st.one_of(st.text(), TABLES, DOCUMENTS, *map(damaged, SAMPLES))


def check_every_reader(content):
    for read in (
        jl.read_quotes,
        lambda file: jl.read_quotes(file, 100, date="2024-03-05"),
        jl.read_returns,
        jl.load_model,
    ):
        try:
            with warnings.catch_warnings(action="ignore", category=UserWarning):
                result = read(io.StringIO(content))
        except ValueError as error:
            assert len(str(error)) < 1500
            assert not any(ord(letter) < 32 for letter in str(error))
            # Not one of numpy's or Python's own, which would name no cause.
            assert "the file" in str(error) or str(error).startswith("The ")
        else:
            numbers = [getattr(result, "values", 0), getattr(result, "implied_vol", 0)]
            assert all(np.isfinite(values).all() for values in numbers)


@contextlib.contextmanager
def one_compilation():
    """Each new number of quotes would compile the implied volatility again."""
    whole = black.implied_vol

    def padded(*arrays, discount):
        *longer, discount = (np.resize(array, 32) for array in (*arrays, discount))
        return jax.device_get(whole(*longer, discount=discount))[: len(arrays[0])]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(black, "implied_vol", padded)
        yield


@settings(max_examples=150, derandomize=True, database=None, deadline=None)
@given(TEXTS)
def test_any_text_gives_a_result_or_a_value_error(content):
    with one_compilation():
        check_every_reader(content)


@pytest.mark.parametrize(
    ("content", "limit"),
    [
        (lambda: "strike\n" + "1\n" * (sheet.MAX_ROWS + 1), "1,000,000 rows"),
        (lambda: "date,close" + "," * sheet.MAX_COLUMNS + "\n1,2", "16,384 columns"),
        (lambda: "date,close" + ",x" * 16_000 + "\n1,2" * 4000, "33,554,432 cells"),
        (lambda: json.dumps([{f"k{n}": 1} for n in range(20_000)]), "16,384 columns"),
        (lambda: gzip.compress(bytes(text.MAX_BYTES + 1), 1), "64 MiB"),
        (lambda: workbook(Data=[["close"], [1]])[:-40], "damaged"),
    ],
    ids=range(6),
)
def test_a_table_past_a_limit_is_refused(content, limit):
    made = content()
    with pytest.raises(ValueError, match=limit):
        jl.read_returns(io.BytesIO(made) if isinstance(made, bytes) else io.StringIO(made))


def test_a_file_past_the_limit_is_not_opened(tmp_path):
    with (tmp_path / "huge.csv").open("wb") as file:
        file.truncate(text.MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 64 MiB"):
        jl.read_quotes(tmp_path / "huge.csv")


@pytest.mark.parametrize("terms", [[TERM] * 1001, [{"model": "Sum", "terms": [TERM] * 501}] * 2])
def test_a_sum_past_the_limit_is_refused(terms):
    with pytest.raises(ValueError, match="limit of 1,000 terms"):
        jl.load_model(io.StringIO(saved(model="Sum", terms=terms)))


@pytest.mark.parametrize(
    ("read", "content"),
    [
        (jl.read_quotes, "days,iv," + ",".join(f"\x1b[2Jheading{n}" for n in range(2000)) + "\n30,0.2"),
        (jl.read_returns, "date,close\n\x1b]0;" + "x" * 100_000 + ",1"),
        (jl.load_model, saved(model="\x1b[2J" * 50_000)),
        (jl.load_model, saved(model="Brownian", parameters={"sigma": 1, "\x1b" * 50_000: 1})),
    ],
    ids=range(4),
)
def test_a_message_is_short_and_has_no_control_code(read, content):
    with pytest.raises(ValueError, match=r"\\x1b") as caught:
        read(io.StringIO(content))
    assert len(str(caught.value)) < 700
    assert str(caught.value).isprintable()


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the caps")
def test_wide_and_long_files_stay_under_caps_on_memory_and_time():
    program = f"""
import io, json, resource, jaxlevy as jl
jl.Brownian(0.1)
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
rows = "".join(f"{{1700000000 + 60 * n}},{{100 + n % 7}}.25\\n" for n in range(90_000))
assert len(jl.read_returns(io.StringIO("date,close" + "," * 16_000 + "\\n" + rows))) == 89_999
def load(count):
    return jl.load_model(io.StringIO(json.dumps({saved(model="Sum")} | {{"terms": [{TERM}] * count}})))
assert len(load(1000).summands) == 1000
try:
    load(5000)
except ValueError as error:
    print(error)
"""
    done = subprocess.run(
        [sys.executable, "-c", program], cwd=Path(__file__).parents[2], capture_output=True, text=True
    )
    assert "limit of 1,000 terms" in done.stdout, done.stderr
