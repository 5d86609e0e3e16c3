PYTHON ?= python3
BIN := .venv/bin
INSTALL := $(BIN)/python -m pip install --quiet --constraint constraints.txt --editable
# The live tests mostly wait, so even two cores keep three workers busy.
WORKERS ?= 3
PYTEST := $(BIN)/pytest --numprocesses $(WORKERS) --dist worksteal
QUICK_TESTS := tests/core tests/test_compatibility.py

# Without cached bytecode, each of the tests' many processes would compile its libraries again.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: run lint quick test pytest docs bench

run: .venv/.run-ready
	$(BIN)/bci sweep

lint: .venv/.test-ready
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

quick: lint
	$(PYTEST) $(QUICK_TESTS)

test: lint pytest docs

pytest: .venv/.collected
	$(PYTEST)

# Under `make test` it waits for that installation, since two at once would collide.
docs: .venv/.$(if $(filter test,$(MAKECMDGOALS)),test,docs)-ready
	$(BIN)/python docs/sitegen/build_site.py

bench: .venv/.bench-ready
	$(BIN)/python benchmarks/run.py

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.run-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) .
	touch $@

.venv/.test-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[dev,docs,torch,nwb,neo]" --no-compile
	touch $@ .venv/.run-ready .venv/.docs-ready

.venv/.docs-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[docs]"
	touch $@ .venv/.run-ready

# One process writes the bytecode and the font cache, which each worker would otherwise make too.
.venv/.collected: .venv/.test-ready
	$(BIN)/pytest --collect-only -qq
	touch $@

.venv/.bench-ready: pyproject.toml constraints.txt | $(BIN)/python
	$(INSTALL) ".[bench]"
	touch $@ .venv/.run-ready
