PYTHON ?= python3
BIN = .venv/bin
MANUAL = $(BIN)/mkdocs build --strict

# The matrices are small, so threads in the linear algebra only slow the parallel tests.
export OMP_NUM_THREADS ?= 1
export OPENBLAS_NUM_THREADS ?= 1

.PHONY: bench demo test docs trial

demo: .venv/.core
	$(BIN)/python examples/published.py
	$(BIN)/moments verify

test: .venv/.test
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache --no-logo
	$(MANUAL)
	$(BIN)/python -m compileall -q moments models
	$(BIN)/pytest -n auto

docs: .venv/.docs
	$(MANUAL)

# For other problems: make trial FIRST=1300000
FIRST ?= 1200000
trial: .venv/.core
	PYTHONPATH=tests $(BIN)/python -m trial 10000 --first $(FIRST)

# For example: make bench BENCH="fresh sweep --update docs/performance.md"
bench: .venv/.bench
	$(BIN)/python -m benchmarks $(BENCH)

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.core: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
