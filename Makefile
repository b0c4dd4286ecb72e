PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo quick test lint wheel accuracy validation substations

demo: .venv/.installed
	$(BIN)/ied demo --seconds 20

# The detectors' and the locator's tests, but for those that compile the kernels afresh.
quick: .venv/.installed-dev
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -q -n 2 tests/detectors tests/locator \
	--ignore tests/detectors/test_compiled.py

# The tests start hundreds of processes, which need bytecode even where Python is told to write none.
# Two workers fill two cores, so BLAS gets no threads of its own.
test: .venv/.installed-dev
	$(BIN)/python -m compileall -q detectors locator sim_sources ied
	$(BIN)/python -m pytest -m realtime
	OPENBLAS_NUM_THREADS=1 $(BIN)/python -m pytest -m "not realtime" -n 2 --dist loadfile

lint: .venv/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# Builds it, and runs the demo from it in a new environment outside the checkout.
wheel: | $(BIN)/pip
	rm -rf dist && $(BIN)/pip wheel --quiet --no-deps --wheel-dir dist .
	place=$$(mktemp -d) && trap 'rm -rf "$$place"' EXIT && $(PYTHON) -m venv $$place \
	&& $$place/bin/pip install --quiet --no-compile dist/*.whl && cd $$place \
	&& bin/ied demo --seconds 3 && bin/ied simulate B -o . \
	&& bin/ied locate line.toml 01_A.cfg 01_B.cfg --report report.html

accuracy: .venv/.installed-dev
	$(BIN)/python -m tests.accuracy
	$(BIN)/python -m tests.field_accuracy
	$(BIN)/python -m tests.trip_times
	$(BIN)/python -m tests.false_trips
	$(BIN)/python -m tests.delayed_trips
	$(BIN)/python -m tests.learning_gain

validation: .venv/.installed-dev
	$(BIN)/python -m tests.validation

# As root: three bridged brokers in network namespaces, with the links cut for a minute.
substations: .venv/.installed-dev
	$(BIN)/python -m tests.deploy.substations

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/.installed: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.installed-dev: pyproject.toml | $(BIN)/pip
	$(BIN)/pip install --quiet --editable '.[dev]'
	touch $@ .venv/.installed
