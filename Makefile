# Each target makes its own virtual environment, so that a machine with only Python will do.
PYTHON ?= python3

.PHONY: demo test lint notebooks benchmark

demo: .venv-all/ready
	.venv-all/bin/jaxlevy paper $(ARGS)

test: .venv-test/ready
	.venv-test/bin/python -m pytest -n auto --maxprocesses 4 $(ARGS)

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

notebooks: .venv-all/ready
	.venv-all/bin/python notebooks/run.py $(ARGS)

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m benchmarks $(ARGS)

.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python -m pip install --quiet --editable ".[$*]"
	touch $@
