PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: develop demo test lint docs studies

# Fit the cosmesis data, print the summaries and save the survival curves.
demo: $(VENV)/.package
	$(BIN)/python examples/demo.py

test: $(VENV)/.test
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto

lint: $(VENV)/.lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Build the manual into site/, and run its examples and the notebooks.
docs: $(VENV)/.docs $(VENV)/.test
	$(BIN)/mkdocs build --strict
	OMP_NUM_THREADS=1 $(BIN)/python -m pytest -q -n auto -m docs

# The quick mode of each benchmark. It shows that they run, and measures nothing.
studies: $(VENV)/.package
	$(BIN)/python benchmarks/calibration.py --quick
	$(BIN)/python benchmarks/delays.py --quick
	$(BIN)/python benchmarks/episodes_and_strata.py --quick
	$(BIN)/python benchmarks/figures.py --quick
	$(BIN)/python benchmarks/many_covariates.py --quick
	$(BIN)/python benchmarks/marginal_limits.py --quick
	$(BIN)/python benchmarks/model_checks.py --quick
	$(BIN)/python benchmarks/paper_tables.py --quick
	$(BIN)/python benchmarks/prediction_limits.py --quick
	$(BIN)/python benchmarks/same_results.py --quick
	$(BIN)/python benchmarks/sampling_weights.py --quick
	$(BIN)/python benchmarks/speed.py --quick
	$(BIN)/python benchmarks/spread_and_cure.py --quick
	$(BIN)/python benchmarks/term_test_levels.py --quick

# Install what all the targets above need, in one go.
develop: | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[test,docs,lint]"
	touch $(addprefix $(VENV)/.,package test docs lint)

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.package: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e .
	touch $@

$(VENV)/.%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install -q -e ".[$*]"
	touch $@
