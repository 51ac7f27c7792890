PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin

.PHONY: demo test doc lint bench

demo: $(VENV)/installed-test
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal

doc: $(VENV)/installed-doc
	$(BIN)/python -m sphinx -W --keep-going -q -b html doc doc/_build/html
	$(BIN)/python -m sphinx -W --keep-going -q -b doctest doc doc/_build/doctest

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-test
	@for part in run sampled estimates missions; do $(BIN)/python benchmarks/$$part.py || exit; done

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Installs the package with the extra that follows the hyphen.
$(VENV)/installed-%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
