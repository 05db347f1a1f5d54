PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test lint test-services test-install test-lowest bench

demo: $(VENV)/.installed
	$(BIN)/bla run configs/paper.toml --out results/paper.zarr
	$(BIN)/bla table results/paper.zarr
	$(BIN)/bla plot results/paper.zarr --out results/paper.png

test: $(VENV)/.with-test
	$(BIN)/pytest -n auto --maxprocesses 4 --dist loadfile

lint: $(VENV)/.with-lint
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

# Real schedulers, Slurm, S3 and Chromium; .ci/install-services brings them.
test-services: $(VENV)/.with-test $(VENV)/.with-services
	$(BIN)/pytest -m services

test-install:
	PYTHON=$(PYTHON) .ci/check-install

test-lowest:
	PYTHON=$(PYTHON) .ci/check-lowest

bench: $(VENV)/.with-bench
	$(BIN)/python benchmarks/speed.py

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.version_info >= (3, 11) or sys.exit("Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.with-%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable '.[$*]'
	@touch $@ $(VENV)/.installed
