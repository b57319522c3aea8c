# Every target sets up $(VENV) first. The studies are described in docs/validation.md.
PYTHON ?= python3
VENV ?= .venv
RESULTS ?= results
export HETQTL_DATA ?= data
export PATH := $(abspath $(VENV))/bin:$(PATH)

# Smaller studies, as in: make yeast GENES=200 SPLITS=5; make simulations REPLICATES=10
GENES ?=
SPLITS ?=
ROWS ?=
REPLICATES ?=
# Genotypes of the CHB and JPT samples around CCT8, in any format that hetqtl reads.
ASIAN ?=
# A URL that serves the original data files under their own names.
MIRROR ?=

HETQTL := $(VENV)/bin/hetqtl
STUDIES := $(VENV)/bin/python -m studies --results $(RESULTS) --data $(HETQTL_DATA)
BASIC := $(VENV)/.basic
FULL := $(VENV)/.full
# What a fitted number can depend on.
ENGINE := $(shell find $(addprefix hetqtl/,io prepare solvers methods inference) -name '*.py')

.PHONY: demo test verify oldest lint slurm data yeast hapmap weo simulations cohorts benchmarks manual FORCE
.DELETE_ON_ERROR:
.SECONDARY:

demo: $(BASIC)
	$(HETQTL) fit --config configs/demo.toml --out $(RESULTS)/demo --overwrite
	$(HETQTL) report $(RESULTS)/demo

# Hundreds of processes start, and under PYTHONDONTWRITEBYTECODE each would compile the sources.
PYTEST := $(VENV)/bin/python -m compileall -q hetqtl studies && \
	$(VENV)/bin/pytest --numprocesses 2 --dist worksteal

# LONG=1 adds the slower tests, such as those that install afresh, kill processes or read real data.
test: $(FULL)
	$(PYTEST) -m 'not verify$(if $(LONG),, and not long)'

# Error rates and power in thousands of genes, each shown with its bound, and the slower studies.
verify: $(FULL)
	$(PYTEST) -m verify -rfEP

# The tests that read files, with the oldest versions that pyproject.toml allows.
OLDEST := $(VENV)-oldest
oldest:
	$(PYTHON) -m venv $(OLDEST)
	$(OLDEST)/bin/python tests/oldest.py > $(OLDEST)/constraints.txt
	$(OLDEST)/bin/pip install --quiet --constraint $(OLDEST)/constraints.txt \
		--editable '.[formats,report]' pytest
	$(OLDEST)/bin/pip install --quiet --no-deps 'bed-reader>=1.0' # which asks for a later NumPy
	$(OLDEST)/bin/pytest tests/inputs tests/programs tests/runs/test_stored_formats.py \
		tests/interface/test_commands.py

lint: $(FULL)
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/mypy

slurm: $(BASIC)
	tests/slurm/run.sh

$(VENV)/bin/python:
	$(PYTHON) -m venv $(VENV)

$(BASIC): pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable '.[report]'
	touch $@

$(FULL): pyproject.toml | $(VENV)/bin/python
	$(VENV)/bin/pip install --quiet --editable '.[dev]'
	touch $(BASIC) $@

data: $(FULL)
	@$(STUDIES) data $(MIRROR:%=--mirror %)

# A file that changes when the variable of its name does, so that results of another size are stale.
$(RESULTS)/settings/%: FORCE
	@mkdir -p $(@D); echo '$($*)' | cmp -s - $@ || echo '$($*)' > $@

$(HETQTL_DATA)/%.parquet: | data ;

include configs/studies.mk

BENCHMARKS ?= startup genome glmnet shuffled highs eps cis qtltools discovery preparation gemma \
	scale awkward estimates trans shards prediction susie weights coloc following pairs report \
	samples formats
benchmarks: $(BENCHMARKS:%=benchmark-%)
benchmark-%: FORCE | data
	RESULTS=$(RESULTS) $(VENV)/bin/python -m benchmarks.$*

manual: $(FULL)
	$(HETQTL) fit --config configs/demo.toml --out $(RESULTS)/demo --overwrite
	$(STUDIES) figures
	$(STUDIES) pages README.md docs/*.md docs/guides/*.md docs/papers/*.md
