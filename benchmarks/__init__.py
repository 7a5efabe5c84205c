"""The benchmarks: `python -m benchmarks [names] --device cpu|gpu --precision 64|32 --out DIR`.

Each module in benchmarks/jobs/ is one benchmark, and runs in a process of its own. Its docstring's first line is
its title, and it defines `run(bench)`:

    def run(bench: Bench) -> None:
        n = 127 if bench.quick else 2047
        ours = bench.time("jaxlevy", solve, X, n, reference=exact)
        if linalg := bench.peer("scipy.linalg"):
            theirs = bench.time("scipy's expm", lambda: linalg.expm(Q) @ f, reference=exact, compiles=False)
            bench.figure("speed-up over scipy", theirs.warm / ours.warm, at_least=150, aim=1000)

See `benchmarks.bench.Bench` for these three calls, and for `cheapest`, which searches a side's settings
for a stated error. Rows that share a label and give a `size` are drawn as a curve:
against the size, or against the error if that falls a hundredfold.

A job of your own may lie anywhere: give the path of its file in place of a name.
"""
