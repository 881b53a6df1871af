# Every target makes the virtual environment first if it is missing. ARGS= passes options on.
PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/$(if $(filter Windows_NT,$(OS)),Scripts,bin)
INSTALLED := $(VENV)/.installed
# Python compiles and keeps the modules that are used. Compiling all of them at install takes far longer.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: help install pretrain aligner finetune test pytest lint format docs bench reproduce

help:
	@echo "make pretrain    train on synthetic series"
	@echo "make aligner     train the aligner of the newest pretrained model"
	@echo "make finetune    tune the newest pretrained model on a labelled set"
	@echo "make test        ruff, mypy, the import rules and pytest (SLOW=1 adds the slowest tests)"
	@echo "make docs        the site, with its tutorials run, in output/site"
	@echo "make bench       speed and memory beside other libraries (needs UCR_ROOT; TIMEPOINT_PAIRS adds real pairs)"
	@echo "make reproduce   the paper's experiments (needs UCR_ROOT; QUICK=1 uses the bundled sets)"

install: $(INSTALLED)

$(INSTALLED): pyproject.toml constraints.txt
	test -x $(BIN)/python || $(PYTHON) -m venv $(VENV)
	$(BIN)/python -m pip install --quiet --no-compile --constraint constraints.txt --editable ".[dev]"
	touch $@

pretrain finetune: $(INSTALLED)
	$(BIN)/python -m timepoint fit --config configs/$@.yaml $(ARGS)

aligner: $(INSTALLED)
	$(BIN)/python -m timepoint fit --config configs/aligner.yaml $(ARGS)
	$(BIN)/python -m timepoint fit --config configs/confidence.yaml

lint: $(INSTALLED)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-cache

format: $(INSTALLED)
	$(BIN)/ruff check --fix .
	$(BIN)/ruff format .

test: $(INSTALLED)
	$(MAKE) --jobs 2 lint pytest

pytest: $(INSTALLED)
	$(BIN)/pytest --numprocesses 2 --dist worksteal $(if $(SLOW),,-m "not slow") $(ARGS)

docs: $(INSTALLED)
	$(BIN)/python -m sphinx --conf-dir docs --fail-on-warning --fresh-env --doctree-dir output/doctrees . output/site $(ARGS)

bench: $(INSTALLED)
	$(BIN)/python -m benchmarks $(ARGS)

reproduce: $(INSTALLED)
	$(BIN)/python -m benchmarks.reproduce $(if $(QUICK),--quick) $(ARGS)
