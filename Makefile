# Every target sets up what it needs in .venv, from the pinned versions in requirements/.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
PIP := $(BIN)/python -m pip --disable-pip-version-check --quiet
PIN := uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate

.PHONY: demo serve test test-slow test-lowest soak lint campaign bench openapi pins

demo: $(VENV)/.runtime
	$(BIN)/postred demo

serve: $(VENV)/.runtime
	$(BIN)/postred serve

# One BLAS thread each, or the two processes would fight over the cores.
test: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 2 --dist loadfile -m "not slow"

test-slow: $(VENV)/.dev
	$(BIN)/pytest -m slow

test-lowest: $(VENV)/.dev
	$(BIN)/python -m tests.install.lowest

soak: $(VENV)/.dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m tests.soak $(ARGS)

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

campaign: $(VENV)/.dev
	$(BIN)/python -m tests.campaign $(ARGS)

bench: $(VENV)/.dev $(VENV)/.bench
	$(BIN)/python -m benchmarks $(ARGS)

openapi: $(VENV)/.runtime
	$(BIN)/python -m postred_service.openapi > openapi/openapi.json

# Needs uv. The other two files are held to the versions of the first.
pins:
	$(PIN) pyproject.toml --extra s3 -o requirements/runtime.txt
	$(PIN) --group dev -c requirements/runtime.txt -o requirements/dev.txt
	$(PIN) --group bench -c requirements/runtime.txt -c requirements/dev.txt -o requirements/bench.txt

$(VENV)/.runtime: pyproject.toml requirements/runtime.txt
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "postred needs Python 3.11 or newer: try make PYTHON=python3.11")'
	test -x $(BIN)/pip || $(PYTHON) -m venv $(VENV)
	$(PIP) install -r requirements/runtime.txt
	$(PIP) install --no-deps --editable .
	touch $@

$(VENV)/.dev $(VENV)/.bench: $(VENV)/.%: $(VENV)/.runtime requirements/%.txt
	$(PIP) install -r requirements/$*.txt
	touch $@
