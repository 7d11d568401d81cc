PYTHON ?= python3
BIN := .venv/bin
OLDEST_RAY := $(shell sed -n 's/.*"ray\[.*\]>=\([0-9.]*\).*/\1/p' pyproject.toml)
OF_RAY := $(addprefix tests/harness/test_,ray.py command_on_ray.py watchers.py)

.PHONY: quickstart test test-pretrained test-install test-cluster test-flower test-firmware test-oldest-ray test-gpu lint bench docs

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

test-flower: .venv-flower/installed
	.venv-flower/bin/python -m pytest -q -m flower tests/flower

test-oldest-ray: .venv-oldest-ray/installed
	PYTHONPATH=$(abspath .venv-oldest-ray/site-packages) PYTHONDONTWRITEBYTECODE= $(BIN)/pytest -q $(OF_RAY)

test-gpu: .venv/installed
	$(BIN)/pytest -q -m gpu tests/gpu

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

# A wheel with its extra. Flower pins older versions of a few packages, and the rest are borrowed.
.venv-flower/installed: .venv/installed $(shell find compressors daqubench -name '*.py')
	$(BIN)/python -m venv --without-pip .venv-flower
	echo $(abspath .venv)/lib/python*/site-packages > $$(echo .venv-flower/lib/python*/site-packages)/borrowed.pth
	rm -rf .venv-flower/dist
	$(BIN)/python -m build --no-isolation --outdir .venv-flower/dist > /dev/null
	.venv-flower/bin/python -m pip install --quiet --no-deps --ignore-installed .venv-flower/dist/*.whl
	.venv-flower/bin/python -m pip install --quiet "$$(echo .venv-flower/dist/*.whl)[flower]"
	touch $@

# Ray alone, to stand in front of the newest one in .venv.
.venv-oldest-ray/installed: .venv/installed
	$(BIN)/pip install --quiet --no-deps --upgrade --target .venv-oldest-ray/site-packages ray==$(OLDEST_RAY)
	touch $@

# Flower and pfl pin versions of their own, so they live apart.
.venv-rivals/installed: benchmarks/rivals.txt
	$(PYTHON) -m venv .venv-rivals
	.venv-rivals/bin/pip install --quiet --requirement $<
	touch $@
