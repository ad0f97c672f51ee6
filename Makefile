PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MICROBIT_PACKAGES := qemu-system-arm firmware-microbit-micropython
ENCODER := --taps 15 --wrap 4096 --rate 1000

.PHONY: demo test lint bench figures microbit

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/shiftdiff generate $(ENCODER) -o build/velocity.py
	$(BIN)/shiftdiff verify build/velocity.py
	$(BIN)/python scripts/demo.py build/velocity.py build/demo.png

test: $(VENV)/installed-dev microbit
	$(BIN)/pytest -n 3

lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	$(BIN)/mypy

bench: $(VENV)/installed microbit
	$(BIN)/shiftdiff bench --emulator unix
	$(BIN)/shiftdiff bench --emulator microbit

figures: demo
	cp build/demo.png docs/figures/demo.png
	$(BIN)/shiftdiff compare --taps 15 --plot docs/figures/families.png
	$(BIN)/shiftdiff design --taps 11 --lag 0 --plot docs/figures/one-sided.png

microbit:
	@if command -v qemu-system-arm >/dev/null && [ -e /usr/share/firmware-microbit-micropython/firmware.hex ]; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(MICROBIT_PACKAGES); \
	else echo "No micro:bit emulator, so its tests are skipped. To get it: sudo apt-get install $(MICROBIT_PACKAGES)"; fi

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev: $(VENV)/installed
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $@
