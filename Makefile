# Every target installs what it needs into .venv, at the pinned versions: .venv/has-site stands
# for the extra "site" of pyproject.toml.
PYTHON ?= python3
BIN := .venv/bin
PDF := _build/resemblance-between-relatives.pdf
PAGES ?= book
RUNS ?= 20

# The matrices here are small, so one BLAS thread is the quickest, above all on a busy computer.
threads = OMP_NUM_THREADS=$(1) OPENBLAS_NUM_THREADS=$(1) MKL_NUM_THREADS=$(1)
PYTEST := -m pytest --numprocesses logical --maxprocesses 8
# A notebook's cells must share a worker. The notebooks are the longest files, so they go first.
NBVAL := --dist loadfile --no-loadscope-reorder --nbval --nbval-current-env book
UNIT := tests famlib

.PHONY: book test lint unit notebooks unit-and-notebooks lab refresh pdf bench \
	test-site test-install test-slow test-stable test-seeds lock clean

book: .venv/has-site ## Build the site in _build/html, executing the notebooks whose inputs changed
	$(BIN)/jupyter-book build . --warningiserror --keep-going

test: .venv/has-dev ## Check the code and every published number
	@$(MAKE) --no-print-directory --jobs 2 lint unit-and-notebooks

lint: .venv/has-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

unit: .venv/has-dev
	$(call threads,1) $(BIN)/python $(PYTEST) $(UNIT)

notebooks: .venv/has-dev
	$(call threads,1) $(BIN)/python $(PYTEST) $(NBVAL)

unit-and-notebooks: .venv/has-dev
	$(call threads,1) $(BIN)/python $(PYTEST) $(NBVAL) $(UNIT)

lab: .venv/has-book ## Open the notebooks
	$(call threads,1) $(BIN)/jupyter lab book

refresh: .venv/has-site ## Renew the stored outputs of PAGES
	$(call threads,1) $(BIN)/python -m famlib.teaching.refresh $(PAGES)

pdf: .venv/has-pdf book ## Print the book, with solutions; needs Chromium
	$(BIN)/jupyter-book build . --builder singlehtml --warningiserror --keep-going
	$(BIN)/python -m famlib.teaching.site.pdf _build/singlehtml $(PDF)

bench: .venv/has-site ## Measure speed beside the peers, and rewrite book/reference/speed.md
	$(call threads,1) $(BIN)/python -m benchmarks

test-site: .venv/has-dev .venv/has-book pdf ## Test the site, the PDF and a live widget in Chromium
	$(call threads,1) $(BIN)/python $(PYTEST) -m site

test-install: .venv/has-dev ## Test the package, installed from a wheel and from git
	$(BIN)/python $(PYTEST) -m install

test-slow: .venv/has-dev ## Test planted faults, the released notebooks and rebuilding
	$(call threads,1) $(BIN)/python $(PYTEST) -m slow

# Three things differ from `make test` at once: the versions, the BLAS kernel and its threads.
# Idle BLAS threads must sleep at once, or they would take the cores from the other workers.
test-stable: .venv/has-dev .venv/frames .venv-oldest/has-test ## Test in other environments
	PYTHONPATH=.venv/frames $(BIN)/python -c 'import polars, pyarrow'
	PYTHONPATH=.venv/frames $(BIN)/python -m pytest tests/tables/test_other_frames.py
	$(call threads,2) OPENBLAS_THREAD_TIMEOUT=4 $(BIN)/python tests/other_kernel.py \
		.venv-oldest/bin/python $(PYTEST) $(NBVAL) $(UNIT)

test-seeds: .venv/has-site ## Rerun PAGES with RUNS other seeds; 19 runs of 20 must pass
	$(call threads,1) $(BIN)/python -m famlib.teaching.seeds --runs $(RUNS) $(PAGES)

COMPILE := uv pip compile -q pyproject.toml --universal --python-version 3.11 --no-header --no-annotate

lock: ## Pin the dependencies again; needs uv
	$(COMPILE) --all-extras -o requirements.lock
	$(COMPILE) --extra test --resolution lowest-direct -o requirements-oldest.lock

clean:
	rm -rf _build

.venv/pyvenv.cfg .venv-oldest/pyvenv.cfg:
	@$(PYTHON) -c 'import sys; sys.exit(sys.version_info < (3, 11) and "Python 3.11 or later is needed: make PYTHON=python3.11")'
	$(PYTHON) -m venv $(@D) || { rm -f $@; exit 1; }

INSTALL = $(@D)/bin/python -m pip install --quiet --disable-pip-version-check --constraint $<

.venv/has-%: requirements.lock pyproject.toml .venv/pyvenv.cfg
	$(INSTALL) --editable '.[$*]'
	touch $@

.venv-oldest/has-%: requirements-oldest.lock pyproject.toml .venv-oldest/pyvenv.cfg
	$(INSTALL) --editable '.[$*]'
	touch $@

.venv/frames: requirements.lock .venv/pyvenv.cfg
	rm -rf $@
	$(INSTALL) --target $@ polars pyarrow
