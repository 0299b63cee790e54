# `make` regenerates every figure and table that needs no download; `make help` lists the rest.

PYTHON ?= python3
export QLIB_CACHE ?= $(CURDIR)/.cache
export QLIB_DATA ?= $(CURDIR)/data/raw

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
REAL := $(STUDIES:%=%/friuli-2019) virginia/mtcarmel-2008 virginia/missouri-2021 \
	ionian/missouri-2021 virginia/nepal-na01 baikal/nepal-na01
LIBRARY := $(shell find src data/published data/datasets.toml -type f -not -name '*.pyc')

# Saved outputs must not depend on downloads, nor show anyone else's waveforms.
OFFLINE := PATH="$(abspath $(BIN)):$$PATH" QLIB_PROGRESS=0 QLIB_DATA=none

.PHONY: all install real test lint lab notebooks bench scaling validate wheel clean help
.DELETE_ON_ERROR:
.SECONDEXPANSION:

all: results/index.html ## every figure and table that needs no download (the default)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(ENV)
	$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt -e '.[dev,cluster]'
	touch $@

# A run writes run.json last, so a failed one never looks finished.
results/%/run.json: notebooks/$$(*D).ipynb $(LIBRARY) $(INSTALLED)
	$(BIN)/qlib run $(*D) --data $(*F) --out $(@D)

results/index.html: $(RUNS) tools/headline.py
	$(BIN)/python tools/headline.py update results
	$(BIN)/qlib index results

install: $(INSTALLED) ## the environment, with the qlib command

real: $(INSTALLED) ## the public data sets, downloaded or taken from QLIB_DATA=DIR
	$(BIN)/qlib download
	$(MAKE) --no-print-directory $(REAL:%=results/%/run.json)
	$(BIN)/qlib codanorm "$(QLIB_DATA)/baikal-hrm/coda.conf" --out results/codanorm/baikal-hrm
	$(BIN)/qlib codanorm "$(QLIB_DATA)/nepal-na01/coda.conf" --out results/codanorm/nepal-na01
	$(BIN)/qlib index results

test: $(INSTALLED) ## pytest, the notebooks against their saved outputs, and results/headline
	$(BIN)/python -m pytest -q -n 2
	$(OFFLINE) $(BIN)/python -m pytest -q -n 2 --dist loadfile --nbval --nbval-current-env \
		--nbval-sanitize-with tests/nbval.cfg notebooks/*.ipynb
	$(BIN)/python tools/headline.py check notebooks/results

lint: $(INSTALLED) ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(INSTALLED) ## open the notebooks in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

notebooks: $(INSTALLED) ## save fresh outputs in the notebooks, after an intended change of results
	$(OFFLINE) $(BIN)/jupyter nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False notebooks/*.ipynb

bench: $(INSTALLED) ## qlib against a plain ObsPy script, on one core
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/speed.py

scaling: $(INSTALLED) ## time and memory from 700 to 10,000 records
	$(BIN)/python benchmarks/scaling.py

validate: $(INSTALLED) ## bias and coverage of every estimator, over NETWORKS random networks
	$(BIN)/python benchmarks/calibration.py results/validation $(NETWORKS)

wheel: $(INSTALLED) ## build the wheel, and run every notebook from it in a new environment
	bash tools/check_wheel.sh $(BIN)/python

clean: ## remove what make and make test wrote, and the cache
	rm -rf $(dir $(RUNS)) results/index.html $(STUDIES:%=notebooks/results/%/twin) .cache

help: ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile
