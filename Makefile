PYTHON ?= python3
BIN := .venv/bin

.PHONY: quickstart test test-pretrained test-install test-cluster test-firmware lint bench docs

quickstart: .venv/installed
	$(BIN)/daqubench run quickstart

# The tests start many processes, and without bytecode each would compile the source again.
test: .venv/installed
	PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q --numprocesses auto --maxprocesses 4 --dist loadfile --no-loadscope-reorder

test-pretrained: .venv/installed
	$(BIN)/pytest -q -m pretrained

test-install: .venv/installed
	$(BIN)/pytest -q -m install tests/install

test-cluster: .venv/installed
	$(BIN)/pytest -q -m cluster tests/cluster

test-firmware: .venv/installed
	$(BIN)/pytest -q -m firmware tests/export

lint: .venv/installed
	$(BIN)/ruff check
	$(BIN)/ruff format --check
	$(BIN)/mypy
	$(BIN)/lint-imports

bench: .venv/installed .venv-rivals/installed
	$(BIN)/python -m benchmarks

docs: .venv/installed
	$(BIN)/python -m docs.build

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@

# Flower and pfl pin versions of their own, so they live apart.
.venv-rivals/installed: benchmarks/rivals.txt
	$(PYTHON) -m venv .venv-rivals
	.venv-rivals/bin/pip install --quiet --requirement $<
	touch $@
