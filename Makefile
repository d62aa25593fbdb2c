PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test walk planted lint benchmarks

demo: .venv/has-netderive
	$(BIN)/netderive run examples/rattana2014_fig7.toml

test: .venv/has-dev
	$(BIN)/pytest -n auto

walk: .venv/has-dev
	$(BIN)/pytest -n auto -m "" tests/derive/test_combinations.py

planted: .venv/has-dev
	NETDERIVE_PLANTED=all $(BIN)/pytest -n auto tests/derive/test_planted_errors.py

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

benchmarks: .venv/has-benchmarks
	$(BIN)/python -m benchmarks

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/has-netderive: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e .
	touch $@

.venv/has-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet -e '.[$*]'
	touch $@
