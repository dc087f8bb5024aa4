# Each target makes the environment that it needs, with only Python and pip.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
TESTS ?=
PYTEST := OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 --dist worksteal
# pymc-extras holds PyMC back, so the benchmarks have an environment of their own.
BENCH_VENV ?= .venv-bench

.PHONY: demo test test-slow examples figures lint docs notebooks newcomer validate bench

demo: $(VENV)/.has-package
	$(BIN)/bayes-ss demo --out demo-output

test: $(VENV)/.has-test
	$(PYTEST) -m "not examples and not slow" $(TESTS)

test-slow: $(VENV)/.has-test
	$(PYTEST) -m slow $(TESTS)

examples: $(VENV)/.has-test
	$(PYTEST) -m examples $(TESTS)

figures: $(VENV)/.has-test
	$(BIN)/python -m tests.examples $(PAGES)

lint: $(VENV)/.has-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

docs: $(VENV)/.has-docs
	$(BIN)/python -m sphinx -W -q -b html docs docs/_build

newcomer:
	$(PYTHON) tests/newcomer.py $(INSTALL)

notebooks: $(VENV)/.has-notebooks
	$(BIN)/python -m tests.run_notebooks $(NOTEBOOKS)

validate: $(VENV)/.has-validate
	$(BIN)/python -m pytest -q -s tests/validation $(TESTS)

bench:
	$(MAKE) VENV=$(BENCH_VENV) $(BENCH_VENV)/.has-bench
	$(BENCH_VENV)/bin/python -m tests.benchmarks $(ROWS)

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("bayes_ss needs Python 3.11 or later: make PYTHON=...")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	@touch $@

$(VENV)/.has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e '.[$*]'
	@touch $@
