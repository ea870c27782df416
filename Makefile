# Each target makes its own virtual environment, with Python 3.11 or later.
PYTHON ?= $(shell command -v python3.11 || echo python3)
BIN := .venv/bin

.PHONY: demo kernels test faults lint bench clean

demo: .venv/.product
	$(BIN)/streamanova demo

# The kernels are compiled first, once, and not by every test process at the same time.
kernels: .venv/.dev
	$(BIN)/python -c "from streamanova.kernels.flow import commands; commands.entry_point()"
	$(BIN)/python -c "from streamanova.kernels.options import commands; commands.entry_point()"

test: kernels
	$(BIN)/pytest -q -n 2 --dist loadfile

# The simulator of faults: `make faults SEEDS=10000`.
SEEDS ?= 300
faults: .venv/.dev
	$(BIN)/python -m tests.fault_simulator --seeds $(SEEDS) --jobs 2

lint: .venv/.dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports

# `make bench AGAINST=main` runs each group on that commit too, as a second column.
bench: .venv/.bench
	$(BIN)/python -m benchmarks.speed $(if $(AGAINST),--against $(AGAINST))

clean:
	rm -rf .venv dist

$(BIN)/python:
	$(PYTHON) -m venv .venv

.venv/.product: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable .
	touch $@

.venv/.dev .venv/.bench: .venv/.%: pyproject.toml | $(BIN)/python
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
