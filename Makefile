PYTHON ?= python3
VENV ?= .venv
BIN = $(VENV)/bin
OLDEST_PYTHON ?= python$(shell sed -n 's/^python_requires = >=//p' setup.cfg)
OLDEST_VENV ?= $(VENV)/minimums
SPHINX = $(BIN)/python -m sphinx -W --keep-going -q -d doc/_build/doctrees

.PHONY: demo test doc doc-quick notebooks lint bench minimums

demo: $(VENV)/installed-test
	$(BIN)/python examples/demo.py

test: $(VENV)/installed-test
	$(BIN)/python -m pytest -n auto --dist worksteal

# Runs the pages of the gallery that have changed, and then the examples in the guides.
doc: $(VENV)/installed-doc
	$(SPHINX) -b html doc doc/_build/html
	$(SPHINX) -b doctest -D plot_gallery=0 doc doc/_build/doctest

# Runs neither, so pages of the gallery that have changed show no output.
doc-quick: $(VENV)/installed-doc
	$(SPHINX) -b html -D plot_gallery=0 doc doc/_build/html

notebooks: $(VENV)/installed-test
	$(BIN)/python exercises/make_notebooks.py

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed-test
	@for part in run sampled estimates missions costs timing real_plants observers tuning; do $(BIN)/python benchmarks/$$part.py || exit; done

# Tries the lowest versions that setup.cfg allows, of Python and of each requirement.
minimums: $(OLDEST_VENV)/installed
	$(OLDEST_VENV)/bin/python .ci/run_readme.py
	$(OLDEST_VENV)/bin/python .ci/run_designs.py

$(OLDEST_VENV)/installed: setup.cfg .ci/minimums.py
	@$(OLDEST_PYTHON) --version || { echo "Give the path of that Python as OLDEST_PYTHON=..."; exit 1; }
	$(OLDEST_PYTHON) -m venv $(OLDEST_VENV)
	$(OLDEST_PYTHON) .ci/minimums.py > $(OLDEST_VENV)/minimums.txt
	$(OLDEST_VENV)/bin/pip install --quiet --requirement $(OLDEST_VENV)/minimums.txt --editable .
	touch $@

$(BIN)/pip:
	$(PYTHON) -m venv $(VENV)

# Installs the package with the extra that follows the hyphen.
$(VENV)/installed-%: setup.cfg | $(BIN)/pip
	$(BIN)/pip install --quiet --editable ".[$*]"
	touch $@
