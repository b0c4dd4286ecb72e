PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test lint accuracy validation

demo: .venv/.installed
	$(BIN)/ied demo --seconds 20

test: .venv/.installed-dev
	$(BIN)/python -m pytest

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

accuracy: .venv/.installed-dev
	$(BIN)/python -m tests.accuracy

validation: .venv/.installed-dev
	$(BIN)/python -m tests.validation

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
