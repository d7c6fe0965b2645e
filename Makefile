PYTHON ?= python3
BIN := .venv/bin

# A strict editable install is a tree of links, which mypy can follow. It is made again when files come or go.
INSTALL := $(BIN)/pip install --quiet --disable-pip-version-check --config-settings editable_mode=strict -e
SOURCES := $(shell find base calibration cli daemon drivers firmware_protocol fusion hil pipeline recording replay \
	studies systemd tools -type f -not -path '*/__pycache__/*' | sort | cksum | cut -d' ' -f1)

.PHONY: demo test lint clean

demo: .venv/all-$(SOURCES)
	$(BIN)/arraynav demo

test: .venv/dev-$(SOURCES)
	$(BIN)/python -P tests/support/warm.py
	$(BIN)/pytest -n auto --dist worksteal

lint: .venv/dev-$(SOURCES)
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy
	$(BIN)/lint-imports --no-logo

clean:
	rm -rf .venv build dist *.egg-info

$(BIN)/pip:
	$(PYTHON) -m venv .venv

.venv/%-$(SOURCES): pyproject.toml | $(BIN)/pip
	$(INSTALL) '.[$*]'
	@rm -f .venv/$*-*
	@touch $@
