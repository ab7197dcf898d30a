PYTHON ?= python3
VENV ?= .venv
DAYS ?= ../shared/days
BIN := $(VENV)/bin

.PHONY: run test quick lint docs fit ablate

run: $(VENV)/.installed
	$(BIN)/streamvol demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest -n 3 --dist worksteal $(PYTEST_FLAGS)

quick: $(VENV)/.installed-dev
	$(BIN)/pytest -n 2 --dist worksteal -m "not slow" $(PYTEST_FLAGS)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/lint-imports --no-logo --no-cache
	$(BIN)/mypy

docs: $(VENV)/.installed-docs
	$(BIN)/mkdocs build

fit: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.accuracy.fit_typical_day $(DAYS)
	$(BIN)/python -m benchmarks.accuracy.fit $(DAYS)
	$(BIN)/python -m benchmarks.accuracy.fit_schedule --write
	$(BIN)/python -m benchmarks.accuracy.fit_bars --write

ablate: $(VENV)/.installed-dev
	$(BIN)/python -m benchmarks.accuracy.ablate $(DAYS)

$(BIN)/pip:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "streamvol needs Python 3.11 or later: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed: pyproject.toml | $(BIN)/pip
	@echo "Installing and compiling takes a minute or two, once."
	$(BIN)/pip install --quiet --editable .
	@touch $@

$(VENV)/.installed-docs: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[docs]'
	@touch $@ $(VENV)/.installed

$(VENV)/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet $(PIP_FLAGS) --editable '.[dev]'
	@touch $@ $(VENV)/.installed $(VENV)/.installed-docs
