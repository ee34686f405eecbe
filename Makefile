PYTHON ?= python3
VENV ?= .venv
# Where simulated traffic is kept between runs.
WORK ?= work
# The speed benchmarks to run, if not all.
BENCH ?=
# Smaller sizes for the soak, as in "--kills 100 --hours 2 --payloads 100000".
SOAK ?=
# Holds a folder for each real link data set.
DATA ?= ../shared/data/link

BIN := $(VENV)/bin
MODELS := edge/wayside_edge/models
EVALUATE = $(BIN)/wayside evaluate $(WORK)/test --no-baselines

.PHONY: demo test test-quick test-arm bench soak lint models results link-results demo-traffic

demo: $(VENV)/.installed-demo
	$(BIN)/wayside demo

test: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 3 --dist loadfile

test-quick: $(VENV)/.installed-dev
	$(BIN)/pytest --numprocesses 2 --dist loadfile -m "not slow"

test-arm: $(VENV)/.installed-demo
	.ci/check-arm $(BIN)/python $(WORK)/arm

bench: $(VENV)/.installed-all
	$(BIN)/python -m benchmarks.speed --work $(WORK)/bench $(BENCH)

soak: $(VENV)/.installed-dev
	PYTHONPATH=tests $(BIN)/python -m soak $(SOAK)

lint: $(VENV)/.installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy --strict
	$(BIN)/lint-imports --no-cache

models: $(VENV)/.installed-all
	$(BIN)/wayside simulate --suite train --out $(WORK)/train
	$(BIN)/wayside simulate --suite validation --out $(WORK)/validation
	$(BIN)/wayside train $(WORK)/train/0000* $(WORK)/train/0001[0-3]* --method paper --steps 800 --out $(MODELS)/paper.wayside
	$(BIN)/wayside train $(WORK)/train --validation $(WORK)/validation --out $(MODELS)/default.wayside

results: $(VENV)/.installed-all
	$(BIN)/wayside simulate --suite test --out $(WORK)/test
	$(EVALUATE) --hearing mix --penetration 1 0.1 0.05 --curve
	$(EVALUATE) --hearing whole mast gaps short --penetration 0.1
	$(EVALUATE) --report-every-s 30 --penetration 0.1

link-results: $(VENV)/.installed-all $(VENV)/.installed-peers
	$(BIN)/python -m benchmarks.links $(DATA)

demo-traffic: $(VENV)/.installed-sim
	$(BIN)/python -m wayside_sim.demo_traffic

$(BIN)/python:
	$(PYTHON) -m venv $(VENV)

$(VENV)/.installed-%: pyproject.toml constraints.txt | $(BIN)/python
	$(BIN)/python -m pip install --quiet --constraint constraints.txt --editable '.[$*]'
	touch $@
