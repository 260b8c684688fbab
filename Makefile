PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin

.PHONY: run test test-all test-special test-open test-hostile lint docs outputs notebooks notebooks-coarse benchmarks check-device

run: $(VENV)/.core
	$(BIN)/mpolaron solve --alpha 0.5 --delta 0.01

test: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile

test-all: $(VENV)/.dev
	$(BIN)/pytest -n 2 --dist loadfile -m ''

test-special: $(VENV)/.dev
	$(BIN)/python tests/ground/special_points.py 500

test-open: $(VENV)/.dev
	$(BIN)/python tests/open/random_systems.py 200

test-hostile: $(VENV)/.dev
	$(BIN)/python tests/dynamics/hostile_runs.py
	$(BIN)/python tests/spectra/hostile_spectra.py

lint: $(VENV)/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

docs: $(VENV)/.docs
	$(BIN)/mkdocs build --strict

outputs: $(VENV)/.dev
	$(BIN)/python docs/site/outputs.py

notebooks: $(VENV)/.dev
	$(BIN)/python notebooks/run.py

notebooks-coarse: $(VENV)/.dev
	$(BIN)/python notebooks/run.py --coarse

benchmarks: $(VENV)/.benchmarks
	$(BIN)/python -m benchmarks
	$(BIN)/python -m benchmarks.dynamics
	$(BIN)/python -m benchmarks.spectra
	$(BIN)/python -m benchmarks.open_systems

check-device: $(VENV)/.dev
	$(BIN)/python -m benchmarks.device

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.core: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

# One stamp for each extra.
$(VENV)/.dev $(VENV)/.docs $(VENV)/.benchmarks: $(VENV)/.%: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[$*]'
	touch $@
