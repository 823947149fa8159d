PYTHON ?= python3
BIN := .venv/bin

.PHONY: demo test check-wheel

demo: .venv/installed
	rm -rf out/demo
	$(BIN)/rampmeter compare ca92_101 --controllers none,alinea,robust --seeds 2 --out out/demo

test: .venv/installed
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports
	$(BIN)/pytest -n auto

check-wheel: .venv/installed
	bash .ci/wheel $(BIN)/python

.venv/installed: pyproject.toml
	$(PYTHON) -m venv .venv
	$(BIN)/pip install --quiet --disable-pip-version-check --no-compile -e ".[dev]"
	touch $@
