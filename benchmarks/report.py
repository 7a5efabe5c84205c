"""The results as Markdown tables and as pictures."""

import collections
import textwrap
from pathlib import Path
from typing import Any

Record = dict[str, Any]


def document(run: Record) -> str:
    return "\n".join([heading(run), *map(section, run["jobs"])])


def heading(run: Record) -> str:
    machine = run["machine"]
    hardware = f"{machine['processor']}, {machine['cores']} cores, {machine['memory_gb']} GB, {machine['system']}"
    if machine["platform"] != "cpu":
        hardware = f"{', '.join(machine['devices'])} on {hardware}"
    software = [f"{name} {version}" for name, version in machine["versions"].items()]
    software += [f"{name}={value}" for name, value in machine["settings"].items()]
    kind = ", a quick run whose timings mean nothing" if run["quick"] else ""
    return f"# Benchmarks\n\n{run['date']}, float{run['precision']}{kind}. {hardware}.\n{', '.join(software)}.\n"


def section(job: Record) -> str:
    parts = [f"## {job['name']}: {job['title']}"]
    if job["timings"]:
        header = ["", "size", "compile", "warm", "peak memory", "error"]
        parts.append(_table(header, [_timing_row(timing) for timing in job["timings"]]))
    if job["figures"]:
        parts.append(_table(["", "measured", "target", "aim", "met"], [_figure_row(row) for row in job["figures"]]))
    parts += [f"Skipped: {reason}." for reason in job["skipped"]]
    if job["failure"]:
        parts.append(f"**Failed:** {job['failure']}")
    return "\n\n".join(parts) + "\n"


def seconds(value: float | None) -> str:
    if value is None:
        return ""
    scale, unit = next((pair for pair in [(1, "s"), (1e-3, "ms")] if value >= pair[0]), (1e-6, "µs"))
    return f"{_number(value / scale)} {unit}"


def _number(value: float | str | None) -> str:
    if value is None or isinstance(value, str):
        return value or ""
    return f"{value:,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _timing_row(timing: Record) -> list[str]:
    memory, error = timing["peak_memory_gb"], timing["error"]
    return [
        timing["label"],
        "" if timing["size"] is None else f"{timing['size']:,}",
        seconds(timing["compile_seconds"]),
        seconds(timing["warm_seconds"]),
        "" if memory is None else f"{memory:.2f} GB",
        f"{error:.1e}" if isinstance(error, float) else _number(error),
    ]


def _figure_row(figure: Record) -> list[str]:
    bounds = [("≥", figure["at_least"]), ("≤", figure["at_most"])]
    target = ", ".join(f"{sign} {_number(bound)}" for sign, bound in bounds if bound is not None)
    verdict = {True: "yes", False: "NO", None: ""}[figure["met"]]
    return [figure["label"], _number(figure["value"]), target, _number(figure["aim"]), verdict]


def _table(header: list[str], rows: list[list[str]]) -> str:
    used = [j for j in range(len(header)) if any(row[j] for row in rows)]
    widths = {j: max(3, *(len(row[j]) for row in [header, *rows])) for j in used}
    rule = ["-" * widths.get(j, 1) if j == 0 else "-" * (widths.get(j, 1) - 1) + ":" for j in range(len(header))]
    lines = [[row[j].rjust(widths[j]) if j else row[j].ljust(widths[j]) for j in used] for row in [header, rule, *rows]]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def draw(job: Record, path: Path) -> None:
    """Warm times: a curve for each label that has several sizes, and a bar for each other row."""
    if not job["timings"]:
        return
    try:
        from matplotlib.figure import Figure
    except ImportError:
        job["skipped"].append("the picture, since matplotlib isn't installed")
        return

    by_label = collections.defaultdict(list)
    for timing in job["timings"]:
        if timing["size"] is not None:
            by_label[timing["label"]].append(timing)
    curves = {label: sorted(rows, key=lambda row: row["size"]) for label, rows in by_label.items() if len(rows) > 1}
    bars = [timing for timing in job["timings"] if timing["label"] not in curves]
    heights = [4.0] * bool(curves) + [0.8 + 0.32 * len(bars)] * bool(bars)
    figure = Figure(figsize=(9, 0.6 + sum(heights)), layout="constrained")
    figure.suptitle(textwrap.fill(job["title"], 90))
    panels = figure.subfigures(len(heights), squeeze=False, height_ratios=heights)[:, 0]
    if curves:
        axes = panels[0].subplots()
        across = "error" if _trades_time_for_error(list(curves.values())) else "size"
        for label, rows in curves.items():
            axes.loglog([row[across] for row in rows], [row["warm_seconds"] for row in rows], marker="o", label=label)
        axes.set(xlabel=across, ylabel="warm time (s)")
        axes.xaxis.set_inverted(across == "error")
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small")
    if bars:
        axes = panels[-1].subplots()
        times = [timing["warm_seconds"] for timing in bars]
        labels = [row["label"] + ("" if row["size"] is None else f" ({row['size']:,})") for row in bars]
        axes.bar_label(axes.barh(range(len(bars)), times, tick_label=labels, log=True), map(seconds, times), padding=3)
        axes.set(xlabel="warm time (s)", xlim=(min(times) / 3, max(times) * 5))
        axes.invert_yaxis()
    figure.savefig(path, dpi=120)


def _trades_time_for_error(curves: list[list[Record]]) -> bool:
    """Whether every row has an error, and along some curve it falls a hundredfold."""
    if not all(isinstance(row["error"], float) and row["error"] > 0 for rows in curves for row in rows):
        return False
    return any(rows[0]["error"] > 100 * rows[-1]["error"] for rows in curves)
