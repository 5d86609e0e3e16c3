PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
PYTEST := $(BIN)/pytest --numprocesses auto --maxprocesses 8 --dist worksteal
QUICK_TESTS := tests/core tests/test_compatibility.py

.PHONY: run lint quick test bench

run: .venv/.run-ready
	$(BIN)/bci sweep

lint: .venv/.test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(PYTEST) $(QUICK_TESTS)

test: lint
	$(PYTEST)

bench: .venv/.bench-ready
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.test-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,torch,nwb,neo]" --no-compile
	touch $@ .venv/.run-ready

.venv/.bench-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[bench]"
	touch $@ .venv/.run-ready
