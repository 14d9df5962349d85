PYTHON ?= python3
BIN := $(CURDIR)/.venv/bin
export PATH := $(BIN):$(PATH)

.DEFAULT_GOAL := figures
.PHONY: figures studies hub-tables bench test lab lock

.venv/installed: pyproject.toml requirements.lock
	$(PYTHON) -m venv .venv
	"$(BIN)"/python -m pip install --quiet --no-deps -r requirements.lock
	"$(BIN)"/python -m pip install --quiet --no-deps -e .
	touch $@

# `make figures DVC_FLAGS=--force` reruns stages that are up to date too.
figures: .venv/installed
	@cd notebooks && "$(BIN)"/python -m runner.pipeline $(DVC_FLAGS) $(JOBS:%=--jobs %)

# `make studies STUDIES="smoother sampler" JOBS=2` runs only those, two at a time.
studies: .venv/installed
	@cd notebooks && "$(BIN)"/python -m runner.pipeline $(DVC_FLAGS) $(JOBS:%=--jobs %) --studies $(STUDIES)

# `make hub-tables HUB=flusight CLONE=../FluSight-forecast-hub` rebuilds that hub's tables.
hub-tables: .venv/installed
	@PYTHONPATH="$(CURDIR)/notebooks:$(CURDIR)/studies" "$(BIN)"/python -m hubtables "$(HUB)" "$(CLONE)"

bench: .venv/installed
	"$(BIN)"/python -m pip install --quiet -r requirements-bench.lock
	"$(BIN)"/python -m benchmarks

test: .venv/installed
	"$(BIN)"/ruff check .
	"$(BIN)"/ruff format --check .
	"$(BIN)"/mypy
	"$(BIN)"/lint-imports
	"$(BIN)"/pytest -n 2

# The settings in .jupyter open .py files as notebooks.
lab: .venv/installed
	JUPYTER_CONFIG_PATH="$(CURDIR)/.jupyter" PYTHONPATH="$(CURDIR):$(CURDIR)/notebooks" \
		"$(BIN)"/jupyter lab --LabApp.default_url=/lab/tree/notebooks $(LAB_FLAGS)

# Needs uv. Jupyter's optional check of IRIs is left out, since it adds a second to every notebook.
lock:
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra pipeline --extra test --extra dask --no-emit-package rfc3987-syntax \
		pyproject.toml -o requirements.lock
	uv pip compile --quiet --universal --python-version 3.11 --no-header --no-annotate \
		--extra bench -c requirements.lock pyproject.toml -o requirements-bench.lock
