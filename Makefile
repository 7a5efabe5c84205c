# Each target makes its own virtual environment, so that a machine with only Python will do.
PYTHON ?= python3
# The extra that `test-gpu` installs: cuda for CUDA 12, or cuda13.
CUDA ?= cuda
PYTEST = -m pytest -n auto --maxprocesses 4
# Modules are compiled as they are first imported: compiling them all would be most of an install's time.
INSTALL = -m pip install --quiet --no-compile
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test sweep test-gpu test-oldest lint manual docs notebooks benchmark accuracy wheel-check clean

demo: .venv-all/ready
	.venv-all/bin/jaxlevy paper $(ARGS)

test: .venv-test/ready
	.venv-test/bin/python $(PYTEST) --dist loadfile $(ARGS)

sweep: .venv-test/ready
	.venv-test/bin/python $(PYTEST) --dist loadgroup -m "(slow or sweep) and not exhaustive" $(ARGS)

# Without a GPU the first command fails, so that a run on the CPU never passes for one.
test-gpu: export JAX_PLATFORMS = cuda,cpu
test-gpu: export XLA_PYTHON_CLIENT_PREALLOCATE = false
test-gpu: export XLA_FLAGS ?=
test-gpu: .venv-test+$(CUDA)/ready
	$(<D)/bin/python -c "import jax; print(jax.devices('gpu'))"
	$(<D)/bin/python $(PYTEST) --dist loadfile -m "not (optimised or exhaustive)" $(ARGS)

# One verb for each engine, the README and the command line, as XLA compiles them for users.
test-oldest: .venv-oldest/ready
	XLA_FLAGS= .venv-oldest/bin/python $(PYTEST) -m "not exhaustive" -k "not test_examples or README" $(ARGS) \
	    docs/test_examples.py tests/test_optimised.py tests/cli

lint: .venv-lint/ready
	.venv-lint/bin/ruff check .
	.venv-lint/bin/ruff format --check .
	.venv-lint/bin/mypy

# The examples in the README, in docs/ and in the docstrings.
manual: .venv-test/ready
	XLA_FLAGS=$$($(<D)/bin/python -m tests.compilation) JAX_ENABLE_X64=1 \
	    $(<D)/bin/python $(PYTEST) --dist worksteal --doctest-modules jaxlevy docs/test_examples.py $(ARGS)

# The manual as a web site, in site/. A broken link or an unknown name fails the build.
docs: export NO_MKDOCS_2_WARNING = 1
docs: .venv-docs/ready
	.venv-docs/bin/mkdocs build --strict $(ARGS)

notebooks: .venv-all/ready
	.venv-all/bin/python notebooks/run.py $(ARGS)

benchmark: .venv-benchmark/ready
	.venv-benchmark/bin/python -m benchmarks $(ARGS)

accuracy: .venv-test/ready
	.venv-test/bin/python -m benchmarks.accuracy $(ARGS)

# Builds the wheel, and runs the main job from it in an empty folder.
wheel-check:
	folder=$$(mktemp -d) && trap 'rm -rf "$$folder"' EXIT && \
	$(PYTHON) -m venv "$$folder/venv" && \
	"$$folder/venv/bin/python" -m pip wheel --quiet --no-deps --wheel-dir "$$folder" . && cd "$$folder" && \
	venv/bin/python $(INSTALL) "$$(echo jaxlevy-*.whl)[cli,plot]" && \
	venv/bin/jaxlevy paper --plot figures && test -s figures/exponents.png

clean:
	rm -rf .venv-* site

# Each lower bound in pyproject.toml becomes a pin.
.venv-oldest/ready: pyproject.toml
	"$$(.ci/find-python 3.11)" -m venv $(@D)
	grep -oE '"[a-z-]+>=[0-9.]+"' $< | tr -d '"' | sed 's/>=/==/' > $(@D)/bounds.txt
	$(@D)/bin/python $(INSTALL) --constraint $(@D)/bounds.txt --editable ".[test]"
	touch $@

# A name such as .venv-test+cuda has several extras.
comma = ,
.PRECIOUS: .venv-%/ready
.venv-%/ready: pyproject.toml
	$(PYTHON) -m venv .venv-$*
	.venv-$*/bin/python $(INSTALL) --editable ".[$(subst +,$(comma),$*)]"
	touch $@
