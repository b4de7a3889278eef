PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: demo test test-long lowest lint validate notebooks bench wheel

demo: $(VENV)/installed
	$(BIN)/almer demo

# Compiling the kernels first keeps every worker from doing so.
test: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n 2 almer/risk/_aggregate/aggregate.py almer/risk/_ruin/surplus.py --dist loadfile
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile

# The tests that do not fit in eight minutes.
test-long: $(VENV)/installed-test
	$(BIN)/python -m pytest -q -n auto --maxprocesses 4 --dist loadfile -m 'long and not slow'

# A small job of each kind, on the lowest versions that pyproject.toml allows.
lowest: $(VENV)/installed-lowest
	$(BIN)/python -m tests.lowest

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

validate: $(VENV)/installed-test
	$(BIN)/python -m pytest -m slow -q -s

# To store the outputs too: make notebooks SAVE=--save
notebooks: $(VENV)/installed-notebooks
	$(BIN)/python notebooks/run.py $(SAVE)

bench: $(VENV)/installed-bench
	$(BIN)/python benchmarks/run.py

docs/totals.svg: demo
	$(BIN)/python docs/figure.py almer-demo/report.html $@

wheel: $(BIN)/python
	$(BIN)/python -m pip wheel --quiet --no-deps --wheel-dir dist .

$(BIN)/python:
	@$(PYTHON) -c 'import sys; sys.exit("almer needs Python 3.11 or later: make PYTHON=python3.12" if sys.version_info < (3, 11) else 0)'
	$(PYTHON) -m venv $(VENV)

$(VENV)/installed: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable .
	touch $@

$(VENV)/installed-lowest: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable . $$($(BIN)/python -m tests.lowest pins)
	touch $@

$(VENV)/installed-%: pyproject.toml | $(BIN)/python
	$(BIN)/python -m pip install --quiet --editable '.[$*]'
	touch $@ $(VENV)/installed
