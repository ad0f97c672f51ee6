PYTHON ?= python3
VENV ?= .venv
BIN := $(VENV)/bin
MICROBIT_FIRMWARE := /usr/share/firmware-microbit-micropython/firmware.hex
# The newest release's compiler is a dependency of the package. The slow tests use these as well.
OLDER_MICROPYTHONS := 1.20 1.21 1.22 1.23 1.24 1.25 1.26 1.27 1.28
ENCODER := --taps 15 --wrap 4096 --rate 1000

# $(call need,CHECK,PACKAGES): unless CHECK succeeds, install these Debian packages, or say how to.
need = @if { $(1); } >/dev/null 2>&1; then :; \
	elif [ "$$(id -u)" = 0 ] && command -v apt-get >/dev/null; then \
		apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends $(2); \
	else echo "Some tests will be skipped. To run them: sudo apt-get install $(2)"; fi

.PHONY: demo test test-slow test-pico lint bench soak figures microbit screen c-tools compilers

demo: $(VENV)/installed
	mkdir -p build
	$(BIN)/shiftdiff generate $(ENCODER) -o build/velocity.py
	$(BIN)/shiftdiff verify build/velocity.py
	$(BIN)/python scripts/demo.py build/velocity.py build/demo.png

# The tests start hundreds of processes. Each starts sooner from bytecode, and needs no threads for NumPy.
# Many tests wait for an emulator or for a timeout, so four workers suit even two cores.
test: MARKS := not slow
test-slow: MARKS := slow
test-slow: compilers
test test-slow: $(VENV)/installed-dev microbit screen c-tools
	$(BIN)/python -m compileall -q codegen host
	PYTHONDONTWRITEBYTECODE= OPENBLAS_NUM_THREADS=1 $(BIN)/pytest -n 4 --dist worksteal -m "$(MARKS)"

# These skip unless SHIFTDIFF_PICO_FIRMWARE names a MicroPython .uf2 file for the Pico.
test-pico: $(VENV)/installed-dev
	$(BIN)/pytest -n 2 -rs tests/pico

# Python 3.10 gets NumPy 2.2 at best, whose type hints reject sound code.
lint: $(VENV)/installed-dev
	$(BIN)/ruff check .
	$(BIN)/ruff format --check .
	if $(BIN)/python -V | grep -qF ' 3.10.'; then echo "mypy is left out on Python 3.10."; else $(BIN)/mypy; fi

bench: $(VENV)/installed microbit
	$(BIN)/shiftdiff bench --emulator unix
	$(BIN)/shiftdiff bench --emulator microbit

# Long runs of a filter and of the serial link. CI leaves them out, as it does every benchmark.
soak: $(VENV)/installed-dev microbit
	$(BIN)/python benchmarks/drift.py
	$(BIN)/python benchmarks/link_benchmark.py

figures: demo
	cp build/demo.png docs/figures/demo.png
	$(BIN)/shiftdiff compare --taps 15 --plot docs/figures/families.png
	$(BIN)/shiftdiff design --taps 11 --lag 0 --plot docs/figures/one-sided.png

microbit:
	$(call need,command -v qemu-system-arm && command -v ps && test -e $(MICROBIT_FIRMWARE),qemu-system-arm procps \
		firmware-microbit-micropython)

# A virtual screen, for the tests of `shiftdiff watch`.
screen:
	$(call need,command -v Xvfb && command -v xdotool && $(PYTHON) -c "import tkinter",xvfb xdotool python3-tk)

# For the tests of C headers: three compilers, two more formatters, and an emulated Arduino Uno.
c-tools:
	$(call need,command -v g++ && command -v clang && command -v arduino-builder && command -v qemu-system-avr \
		&& command -v indent && command -v uncrustify \
		&& test -d /usr/share/arduino/hardware/arduino/avr,g++ clang libclang-rt-dev indent uncrustify \
		arduino-builder arduino-core-avr qemu-system-misc)

compilers: $(OLDER_MICROPYTHONS:%=$(VENV)/mpy-cross/%)

$(VENV)/mpy-cross/%: | $(VENV)/installed-dev
	$(BIN)/pip install --quiet --disable-pip-version-check --no-deps --target $@ 'mpy-cross==$*.*'

$(VENV)/installed: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable .
	touch $@

$(VENV)/installed-dev: pyproject.toml
	$(PYTHON) -m venv $(VENV)
	$(BIN)/pip install --quiet --disable-pip-version-check --editable '.[dev]'
	touch $(VENV)/installed $@
