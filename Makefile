# Each target installs what it needs into its own virtual environment, .venv.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint bench

demo: $(VENV)/.has-library
	$(BIN)/separatrix demo --out out

test: $(VENV)/.has-dev
	$(BIN)/python -m pytest -n 2

lint: $(VENV)/.has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy src

bench: $(VENV)/.has-bench
	$(BIN)/python -m benchmarks

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.has-library: EXTRAS :=
$(VENV)/.has-dev: EXTRAS := [dev,cluster]
$(VENV)/.has-bench: EXTRAS := [bench]
$(VENV)/.has-library $(VENV)/.has-dev $(VENV)/.has-bench: pyproject.toml | $(BIN)/pip
	$(BIN)/python -m pip install --quiet --disable-pip-version-check --editable ".$(EXTRAS)"
	touch $@
