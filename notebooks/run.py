"""Execute the notebooks: all, or those whose names hold one of the given words. `--save` keeps the outputs."""

import argparse
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbclient
import nbformat

FOLDER = Path(__file__).resolve().parent


def execute(path, save):
    notebook = nbformat.read(path, as_version=4)
    nbclient.NotebookClient(notebook, timeout=900, record_timing=False).execute(cwd=FOLDER)
    if save:
        nbformat.write(notebook, path)
    return path.name


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--save", action="store_true")
    options = parser.parse_args()
    paths = [
        path for path in sorted(FOLDER.glob("*.ipynb")) if any(word in path.stem for word in options.words or [""])
    ]
    if not paths:
        parser.error(f"no notebook matches {options.words}")
    # Outputs that are kept hold timings, which another notebook would disturb.
    with ThreadPoolExecutor(1 if options.save else 2) as pool:
        for name in pool.map(lambda path: execute(path, options.save), paths):
            print(name, flush=True)
