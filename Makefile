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

# The pins in constraints.txt have wheels for these versions only.
CHECK_PYTHON := 'import sys; sys.exit(None if (3, 11) <= sys.version_info[:2] <= (3, 14) else \
	"qlib needs Python 3.11 to 3.14, and this is %d.%d. Name another: make PYTHON=python3.13" \
	% sys.version_info[:2])'

# An environment breaks when its Python is removed, or when the folder is moved or copied.
CHECK_ENV := 'import importlib.util as u, os, sys; \
	sys.exit(not os.path.samefile(u.find_spec("qlib").origin, "src/qlib/__init__.py"))'
ifneq ($(wildcard $(BIN)),)
BROKEN := $(shell $(BIN)/python -c $(CHECK_ENV) 2>/dev/null || echo broken)
endif

# Named, because a user's own notebooks may lie beside them.
STUDIES := slovenia virginia baikal ionian compare scattering ground_motion tomography
NOTEBOOKS := $(STUDIES:%=notebooks/%.ipynb)
RUNS := $(foreach set,twin grsn,$(STUDIES:%=results/%/$(set)/run.json))
REAL := $(STUDIES:%=%/friuli-2019) compare/ridgecrest-2019 scattering/ridgecrest-2019 \
	ground_motion/ridgecrest-2019 tomography/ridgecrest-2019 \
	tomography/us-lg-amplitudes tomography/yellowstone-amplitudes \
	virginia/mtcarmel-2008 virginia/missouri-2021 \
	ionian/missouri-2021 virginia/nepal-na01 baikal/nepal-na01
LIBRARY := $(shell find src data/published data/datasets.toml -type f -not -name '*.pyc')

# Saved outputs must not depend on downloads, nor show anyone else's waveforms.
OFFLINE := PATH="$(abspath $(BIN)):$$PATH" QLIB_PROGRESS=0 QLIB_DATA=none

# Under make -j the runs share the cores, so each takes one.
JOBS = $(if $(filter-out -j1,$(filter -j%,$(MAKEFLAGS))),--jobs 1)

.PHONY: broken all install real test lint lab notebooks bench scaling validate wheel clean help
.DELETE_ON_ERROR:
.SECONDEXPANSION:

all: results/index.html ## every figure and table that needs no download (the default)

$(INSTALLED): pyproject.toml constraints.txt $(BROKEN)
ifeq ($(ENV),.venv)
	@test -x $(BIN)/python -a -z "$(BROKEN)" || \
		{ $(PYTHON) -c $(CHECK_PYTHON) && $(PYTHON) -m venv --clear $(ENV); }
endif
	@$(BIN)/python -c $(CHECK_PYTHON)
	$(BIN)/python -m pip install -q --disable-pip-version-check -c constraints.txt -e '.[dev,cluster]'
	touch $@

# A run writes run.json last, so a failed one never looks finished.
results/%/run.json: notebooks/$$(*D).ipynb $(LIBRARY) $(INSTALLED)
	$(BIN)/qlib run $(*D) --data $(*F) $(JOBS) --out $(@D)

results/index.html: $(RUNS) tools/headline.py
	$(BIN)/python tools/headline.py update results
	$(BIN)/qlib index results

install: $(INSTALLED) ## the environment, with the qlib command

real: $(INSTALLED) ## the public data sets, downloaded or taken from QLIB_DATA=DIR
	@status=0; $(BIN)/qlib download || status=1; \
	$(MAKE) --no-print-directory --keep-going $(REAL:%=results/%/run.json) || status=1; \
	$(BIN)/qlib run slovenia --data yellowstone-amplitudes -p damping 21.886 \
		-p nodes_km "[$$({ seq 3 3 21; seq 25 5 180; } | tr '\n' ,)]" || status=1; \
	for set in baikal-hrm nepal-na01; do \
		$(BIN)/qlib codanorm "$(QLIB_DATA)/$$set/coda.conf" --out results/codanorm/$$set || status=1; \
	done; \
	$(BIN)/python benchmarks/us_provinces.py results/tomography/us-lg-amplitudes || status=1; \
	$(BIN)/python benchmarks/real_data.py results/validation || status=1; \
	$(BIN)/python benchmarks/real_maps.py || status=1; \
	$(BIN)/python tools/headline.py update results; $(BIN)/qlib index results && exit $$status

test: $(INSTALLED) ## pytest, the notebooks against their saved outputs, and results/headline
	$(BIN)/python -m pytest -q -n 2
	$(OFFLINE) $(BIN)/python -m pytest -q -n 2 --dist loadfile --nbval --nbval-current-env \
		--nbval-sanitize-with tests/nbval.cfg $(NOTEBOOKS)
	$(BIN)/python tools/headline.py check notebooks/results

lint: $(INSTALLED) ## ruff and mypy
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

lab: $(INSTALLED) ## open the notebooks in JupyterLab
	PATH="$(abspath $(BIN)):$$PATH" $(BIN)/jupyter lab notebooks

notebooks: $(INSTALLED) ## save fresh outputs in the notebooks, after an intended change of results
	$(OFFLINE) $(BIN)/jupyter nbconvert --execute --inplace \
		--ExecutePreprocessor.record_timing=False $(NOTEBOOKS)

bench: $(INSTALLED) ## qlib against plain scripts, Qopen and pyRotd, and whole commands, on one core
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/speed.py
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/against_qopen.py
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/against_pyrotd.py
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/map_speed.py
	QLIB_PROGRESS=0 $(BIN)/python benchmarks/commands.py

scaling: $(INSTALLED) ## time and memory of 10,000 and 100,000 records, on a local Dask cluster
	$(BIN)/python benchmarks/scaling.py

validate: $(INSTALLED) ## bias and coverage of every estimator, over NETWORKS random networks; old notebooks
	$(BIN)/python benchmarks/calibration.py results/validation $(NETWORKS)
	$(BIN)/python benchmarks/layered_networks.py results/validation
	$(BIN)/python benchmarks/spoilt_networks.py results/validation
	$(BIN)/python benchmarks/kappa_networks.py results/validation
	$(BIN)/python benchmarks/map_networks.py results/validation
	$(BIN)/python benchmarks/q_change_networks.py results/validation
	$(BIN)/python benchmarks/parameter_effects.py
	$(BIN)/python benchmarks/released_notebooks.py

wheel: $(INSTALLED) ## build the wheel, and run every notebook from it in a new environment
	bash tools/check_wheel.sh $(BIN)/python

clean: ## remove what make and make test wrote, and the cache
	rm -rf $(dir $(RUNS)) results/index.html $(STUDIES:%=notebooks/results/%/twin) .cache

help: ## this list
	@awk -F ':.*## ' '/^[a-z]+:.*## / {printf "make %-10s %s\n", $$1, $$2}' Makefile
