# Each target makes its own virtual environment, so that a machine with only Python will do.
PYTHON ?= python3

.PHONY: demo test lint manual notebooks benchmark wheel-check clean

demo: .venv-all/ready
	.venv-all/bin/jaxlevy paper $(ARGS)

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 --dist loadfile $(ARGS)

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

# The examples in the README, in docs/ and in the docstrings.
manual: .venv-test/ready
	JAX_ENABLE_X64=1 .venv-test/bin/python -m pytest -n auto --maxprocesses 4 --doctest-modules jaxlevy docs $(ARGS)

notebooks: .venv-all/ready
	.venv-all/bin/python notebooks/run.py $(ARGS)

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m benchmarks $(ARGS)

# Builds the wheel, and runs the main job from it in an empty folder.
wheel-check:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(PYTHON) -m venv "$$folder/venv" && \
	"$$folder/venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir "$$folder" . && cd "$$folder" && \
	venv/bin/python -m pip install --quiet "$$(echo jaxlevy-*.whl)[cli,plot]" && \
	venv/bin/jaxlevy paper --plot figures && test -s figures/exponents.png

clean:
	rm -rf .venv-*

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
