# `make` regenerates every figure and table that needs no download; `make help` lists the rest.

PYTHON ?= python3
export QLIB_CACHE ?= $(CURDIR)/.cache

# An active conda environment is used, except base, which is not ours to change.
ifneq ($(and $(CONDA_PREFIX),$(filter-out base,$(or $(CONDA_DEFAULT_ENV),named))),)
ENV := $(CONDA_PREFIX)
else
ENV := .venv
endif
BIN := $(ENV)/bin
INSTALLED := $(ENV)/.qlib-installed

STUDIES := $(basename $(notdir $(wildcard notebooks/*.ipynb)))
RUNS := $(foreach set,twin grsn,$(STUDIES:%=results/%/$(set)/run.json))
LIBRARY := $(shell find src data/published data/datasets.toml -type f -not -name '*.pyc')

.PHONY: all install test lint lab notebooks clean help
.DELETE_ON_ERROR:
.SECONDEXPANSION:

all: $(RUNS) ## every figure and table that needs no download (the default)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(ENV)
	$(BIN)/python -m pip install --quiet --disable-pip-version-check -c constraints.txt -e '.[dev,cluster]'
	touch $@

# A run writes run.json last, so a failed one never looks finished.
results/%/run.json: notebooks/$$(*D).ipynb $(LIBRARY) $(INSTALLED)
	$(BIN)/qlib run $(*D) --data $(*F) --out $(@D)

install: $(INSTALLED) ## the environment, with the qlib command

test: $(INSTALLED) ## pytest, then the notebooks against their saved outputs
	$(BIN)/python -m pytest -q -n 2
	QLIB_PROGRESS=0 $(BIN)/python -m pytest -q -n 2 --dist loadfile --nbval --nbval-current-env \
		--nbval-sanitize-with tests/nbval.cfg notebooks/*.ipynb

lint: $(INSTALLED) ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(INSTALLED) ## open the notebooks in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

notebooks: $(INSTALLED) ## save fresh outputs in the notebooks, after an intended change of results
	PATH="$(abspath $(BIN)):$$PATH" QLIB_PROGRESS=0 $(BIN)/jupyter nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

clean: ## remove what make and make test wrote, and the cache
	rm -rf $(dir $(RUNS)) $(STUDIES:%=notebooks/results/%/twin) .cache

help: ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile
