PYTHON ?= python3
BIN := .venv/bin
DEMO_DAYS := 100
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --no-compile
# Modules are compiled when first used. Without that cache, each command would start seconds later.
unexport PYTHONDONTWRITEBYTECODE

.PHONY: demo test check-wheel

demo: .venv/product
	rm -rf out/demo
	@printf '\nPart 1 of 2, in SUMO: one peak on I-880 under robust metering, for the pictures.\n\n'
	$(BIN)/rampmeter run i880 --controller robust --out out/demo/sumo
	@printf '\nPart 2 of 2, on the fast plant and not in SUMO: three controllers on $(DEMO_DAYS) mixed days.\n\n'
	$(BIN)/rampmeter compare i880 --plant macro --days mixed --controllers none,alinea,robust \
		--seeds $(DEMO_DAYS) --out out/demo/fast
	@printf '\nOpen these pages:\n'
	@printf '  out/demo/sumo/report.html  SUMO, one run: speeds, meters and estimates\n'
	@printf '  out/demo/fast/report.html  The fast plant, $(DEMO_DAYS) days: how the controllers compare\n'

test: .venv/checkers
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto --dist worksteal

check-wheel: .venv/product
	bash .ci/wheel $(BIN)/python

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/product: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e .
	touch $@

.venv/checkers: pyproject.toml | $(BIN)/pip
	$(INSTALL) -e ".[dev]"
	touch .venv/product $@
