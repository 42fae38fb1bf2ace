# FRAMEWORK=tensorflow is Sionna 1.2; FRAMEWORK=torch is Sionna 2.
FRAMEWORK ?= tensorflow
PYTHON ?= python3

ifeq ($(FRAMEWORK),tensorflow)
VENV := .venv
else ifeq ($(FRAMEWORK),torch)
VENV := .venv-torch
PINS := torch==2.13.0
else
$(error FRAMEWORK: expected tensorflow or torch, got $(FRAMEWORK))
endif

# OLDEST=1 takes the oldest versions that pyproject.toml allows, in an environment of their own.
ifdef OLDEST
VENV := $(VENV)-oldest
PINS += $(shell $(PYTHON) .ci/oldest.py $(FRAMEWORK))
endif

# The commit whose speed `make benchmark` must keep.
SINCE ?= main

COMMA := ,
# pip is heard only if it fails.
install = $(VENV)/bin/python -m pip install $(1) >$(VENV)/pip.log 2>&1 || { cat $(VENV)/pip.log; exit 1; }

.PHONY: demo kernels test integration check subset lint docs benchmark

demo: $(VENV)/.ready
	@$(VENV)/bin/twr ber --precoder max-min-sinr --precoder mmse --vary user-ant=1,2 \
	    --snr 3,6,9,12,15,20 --sampling importance --rel-width 0.6 --stop-ber 2e-3 \
	    --seed 1 --brief --out results/demo
	@$(VENV)/bin/twr plot results/demo --panels user-ant

kernels: $(VENV)/.ready
	$(VENV)/bin/twr compile

test: kernels
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal -m "not integration"

integration: kernels
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal -m integration

check: lint subset

subset: kernels
	$(VENV)/bin/python -m pytest -q -n 2 --dist worksteal --subset

lint: $(VENV)/.ready
	$(VENV)/bin/ruff check .
	$(VENV)/bin/ruff format --check .
	$(VENV)/bin/lint-imports
	$(VENV)/bin/mypy

docs: $(VENV)/.ready
	@$(call install,--editable ".[docs]")
	$(VENV)/bin/python docs/site/build.py

benchmark: $(VENV)/.ready
	$(VENV)/bin/python benchmarks/speed.py
	$(VENV)/bin/python benchmarks/regressions.py $(SINCE)
	$(VENV)/bin/python benchmarks/costly_designs.py
	$(VENV)/bin/python benchmarks/study.py
	$(VENV)/bin/python benchmarks/proofs.py
	$(VENV)/bin/python benchmarks/gradients.py
	$(VENV)/bin/python benchmarks/link.py
	$(VENV)/bin/python benchmarks/sweeps.py
	$(VENV)/bin/python benchmarks/many_points.py
	$(VENV)/bin/python benchmarks/resources.py
	$(VENV)/bin/python benchmarks/text_files.py
	$(VENV)/bin/python benchmarks/intervals.py
	$(VENV)/bin/python benchmarks/importance.py
	$(VENV)/bin/python benchmarks/channel_models.py
	$(VENV)/bin/python benchmarks/distributions.py
	$(VENV)/bin/python benchmarks/outage.py
	$(VENV)/bin/python benchmarks/gains.py
	$(VENV)/bin/python benchmarks/networks.py
	$(VENV)/bin/python benchmarks/schemes.py
	$(VENV)/bin/python benchmarks/cooperation.py
	@$(call install,pymanopt)
	$(VENV)/bin/python benchmarks/surfaces.py

$(VENV)/.ready: pyproject.toml
	@echo "Installing into $(VENV), which takes some minutes once."
	@$(PYTHON) -m venv $(VENV)
	@$(call install,$(PINS) --editable ".[$(FRAMEWORK)$(COMMA)test$(COMMA)lint]")
	@touch $@
