# Each target installs what it needs into its own virtual environment, .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
LOWEST ?= .venv-lowest

.PHONY: demo test test-lowest lint bench

demo: $(VENV)/.has-library
	$(BIN)/separatrix demo --out out

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -n 2

# The same tests on the lowest versions that pyproject.toml allows. These need Python 3.11 or 3.12.
test-lowest: $(LOWEST)/.has-dev
	$(LOWEST)/bin/python -m pytest -n 2

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

# ONLY names rows or groups, as in `make bench ONLY=quantum_speed`. `make bench ONLY=--help` lists them.
bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks $(ONLY)

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-library: EXTRAS :=
$(VENV)/.has-dev: EXTRAS := [dev,cluster]
$(VENV)/.has-bench: EXTRAS := [bench]
$(VENV)/.has-library $(VENV)/.has-dev $(VENV)/.has-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@

$(LOWEST)/.has-dev: pyproject.toml .ci/lowest_versions.py
	$(PYTHON) -m venv $(LOWEST)
	$(LOWEST)/bin/python .ci/lowest_versions.py > $(LOWEST)/lowest.txt
	$(LOWEST)/bin/python -m pip install --quiet --disable-pip-version-check \
		--requirement $(LOWEST)/lowest.txt --editable ".[dev,cluster]"
	touch $@
