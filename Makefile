PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
STUDIES := $(filter-out benchmarks/study.py,$(wildcard benchmarks/*.py))

.PHONY: develop demo test lint docs studies $(STUDIES)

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
# Worker processes would take longer to start than its few samples do.
studies: $(STUDIES)

$(STUDIES): $(VENV)/.package
	OMP_NUM_THREADS=1 LOKY_MAX_CPU_COUNT=1 $(BIN)/python $@ --quick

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
