"""The names, arguments and flags that a release has promised. Add to these lists; never take from them."""

import ast
import inspect
from dataclasses import fields, is_dataclass
from importlib import import_module
from pkgutil import resolve_name
from types import SimpleNamespace

import pytest
import typer
from support import ROOT

from shiftdiff_host.cli.app import build_app

CALLS = {
    "shiftdiff:analyse": "table",
    "shiftdiff:compare": "options=None, /, *, families=(), **keywords",
    "shiftdiff:design": "options=None, /, *, table=None, **keywords",
    "shiftdiff:generate": "table, kernel=None",
    "shiftdiff:load_table": "path",
    "shiftdiff_host:Board.describe": "self",
    "shiftdiff_host:Board.eval": "self, expression, timeout_s=None",
    "shiftdiff_host:Board.exec": "self, code, timeout_s=None",
    "shiftdiff_host:Board.load": "self, name, content",
    "shiftdiff_host:Board.read_file": "self, path, most_bytes=1 << 30",
    "shiftdiff_host:Board.restart": "self",
    "shiftdiff_host:Board.write_file": "self, path, data",
    "shiftdiff_host:Recording": "values, times=None, name='value', unit=None, notes=()",
    "shiftdiff_host:Reference": "table",
    "shiftdiff_host:Reference.coast": "self",
    "shiftdiff_host:Reference.process": "self, samples, missing=None",
    "shiftdiff_host:TimedReference": "table",
    "shiftdiff_host:TimedReference.process": "self, samples, ticks",
    "shiftdiff_host:apply": "recording, options=None, /, *, table=None, align=False, spacing=None, gap=None, "
    "empty=None, values=None, **keywords",
    "shiftdiff_host:assert_matches": "board, subject, reference=None, *, samples=None",
    "shiftdiff_host:bench": "board, workloads, kernel=None, progress=None",
    "shiftdiff_host:capture": "board, table, source, on_rows, *, samples=None, setup='', kernel=None",
    "shiftdiff_host:connect": "port=None, emulator=None, *, baud=115200, dtr=None, rts=None, timeout_s=..., "
    "count_instructions=False",
    "shiftdiff_host:deploy": "board, table, name, *, kernel=None, force=False, progress=None",
    "shiftdiff_host:gradients": "table, frame",
    "shiftdiff_host:read_recording": "path, column=None, time=None, *, time_unit=None, date_order=None, "
    "separator=None, decimal=None, encoding=None, progress=None",
    "shiftdiff_host:tune": "recording, options=None, /, *, family=None, max_taps=None, bandwidth=None, "
    "spacing=None, gap=None, empty=None, values=None, progress=None, **keywords",
    "shiftdiff_host:verify": "board, table, *, kernel=None, samples=None, ticks=None, noise_samples=200, "
    "seed=0, progress=None",
    "shiftdiff_host.log:findings": "log, most=10",
    "shiftdiff_host.log:plot_log": "log, path, title=''",
    "shiftdiff_host.log:pull": "board, destination, source='log', *, erase=False, progress=...",
    "shiftdiff_host.log:read_clock": "board",
    "shiftdiff_host.log:read_log": "folder",
    "shiftdiff_host.log:set_clock": "board",
    "shiftdiff_host.log:write_csv": "log, file, *, clock=False",
}
ON_THE_BOARD = {
    "shiftdiff_bridge:attach.coast": "",
    "shiftdiff_filter:Filter.__init__": "self, table",
    "shiftdiff_filter:Filter.clipped": "self",
    "shiftdiff_filter:Filter.process": "self, src, dst",
    "shiftdiff_filter:Filter.ready": "self",
    "shiftdiff_filter:Filter.reset": "self",
    "shiftdiff_filter:Filter.to_counts": "self, value",
    "shiftdiff_filter:Filter.to_units": "self, y",
    "shiftdiff_filter:Filter.update": "self, x",
    "shiftdiff_logger:LogWriter.__init__": "self, folder, table, *, when_full='stop', max_bytes=None",
    "shiftdiff_logger:LogWriter.append": "self, x, ticks=None",
    "shiftdiff_logger:LogWriter.close": "self",
    "shiftdiff_logger:LogWriter.flush": "self",
    "shiftdiff_logger:LogWriter.gap": "self, periods=0",
    "shiftdiff_logger:LogWriter.lost": "self",
    "shiftdiff_logger:LogWriter.skip": "self, samples=1",
    "shiftdiff_sampler:Events.__init__": "self, above, below=None, *, before=None, after=0",
    "shiftdiff_sampler:Sampler.__init__": "self, read, log, *, sleep='light', events=None, on_sample=None, "
    "window_ms=5000, flush_s=3600",
    "shiftdiff_sampler:Sampler.run": "self, periods=None",
    "shiftdiff_state:load": "f, data",
    "shiftdiff_state:save": "f",
}
ATTRIBUTES = {
    "shiftdiff": "InputError ShiftdiffError",
    "shiftdiff:Options": "derivative taps family degree lag zeros band passband stopband attenuation max_lag "
    "max_noise range wrap max_step decimate rate scale unit frac_bits resolution ticks max_gap image across "
    "reject buffer stride period per offset max_ops max_overshoot max_settling bridge spacing",
    "shiftdiff:Table": "taps denominator shift range wrap max_step decimate frame across derivative degree "
    "family delay rate count_scale unit resolution ticks max_gap flags notes lag noise_gain scale frac_bits "
    "output_unit reject buffer stride per offset bridge spacing",
    "shiftdiff_host": "BoardError",
    "shiftdiff_host.log:Damage": "file start end reason",
    "shiftdiff_host.log:Log": "stretches damage dropped removed samples",
    "shiftdiff_host.log:Pulled": "files copied_bytes kept_bytes erased_files ignored",
    "shiftdiff_host.log:Stretch": "table run time_s counts output clock_s missed skipped missing restarted "
    "timed_restarts derivative bridged",
}

TUNABLE = "derivative taps degree lag max-lag range wrap max-step rate scale unit frac-bits"
TUNABLE += " reject bridge period per offset max-ops max-overshoot max-settling decimate"
EVEN = f"{TUNABLE} family zeros band passband stopband attenuation max-noise"
FILTER = f"{EVEN} table resolution ticks spacing max-gap image across buffer stride"
BOARD = "port emulator baud dtr rts timeout firmware"
RECORDING = "column time time-unit date-order separator decimal encoding where line missing"
SAMPLING = "spacing gap empty values"
FLAGS = {
    "design": f"{FILTER} json plot",
    "compare": f"{EVEN} resolution families json plot",
    "generate": f"{FILTER} o output kernel mpy force",
    "verify": f"{FILTER} {BOARD} {RECORDING} kernel input samples seed json junit plot values sketch",
    "deploy": f"{FILTER} {BOARD} name kernel force logger main",
    "capture": f"{FILTER} {BOARD} source o output kernel setup seconds samples dates physical plot",
    "bench": f"{FILTER} {BOARD} kernel json",
    "apply": f"{EVEN} {RECORDING} {SAMPLING} table ticks max-gap align o output plot span dates physical",
    "tune": f"{TUNABLE} {RECORDING} {SAMPLING} resolution family max-taps bandwidth o output json "
    "span plot tight keep-spikes keep-disturbances ticks max-gap",
    "watch": f"{BOARD} {RECORDING} source setup seconds plot family taps lag rate table",
    "log pull": f"{BOARD} from erase wait",
    "log clock": f"{BOARD} set wait",
    "log decode": "o output plot clock all dates physical start",
}


def signature_of(parameters):
    filter_ = SimpleNamespace(_s=None, update=None)  # an extra keeps parts of its filter in default arguments
    return inspect.signature(eval(f"lambda {parameters}: None", globals(), {"f": filter_}))


def assert_still_takes(now, promised):
    """Every call that fitted the promised signature fits today's. A default of ... is any default."""
    today = list(now.parameters.values())
    for place, old in enumerate(promised.parameters.values()):
        if old.kind is old.VAR_KEYWORD:
            assert today[-1].kind is old.VAR_KEYWORD
            continue
        new = now.parameters[old.name] if old.kind is old.KEYWORD_ONLY else today[place]
        assert new.kind in (old.kind, old.POSITIONAL_OR_KEYWORD)
        assert old.kind is old.POSITIONAL_ONLY or new.name == old.name
        assert old.default in (old.empty, ..., new.default)
    required = [old.name for old in promised.parameters.values() if old.default is old.empty]
    now.bind(*(name for name in required if name != "keywords"))


@pytest.mark.parametrize("name", CALLS)
def test_a_promised_call_still_works(name):
    assert_still_takes(inspect.signature(resolve_name(name)), signature_of(CALLS[name]))


@pytest.mark.parametrize("name", ON_THE_BOARD)
def test_a_promised_call_on_the_board_still_works(name):
    module, path = name.split(":")
    node = ast.parse((ROOT / "firmware" / f"{module}.py").read_text())
    for part in path.split("."):
        (node,) = (child for child in node.body if getattr(child, "name", None) == part)
    for argument in ast.walk(node.args):
        argument.annotation = None
    assert_still_takes(signature_of(ast.unparse(node.args)), signature_of(ON_THE_BOARD[name]))


@pytest.mark.parametrize("name", ATTRIBUTES)
def test_promised_attributes_are_still_there(name):
    owner = resolve_name(name)
    held = [spec.name for spec in fields(owner)] if is_dataclass(owner) else []
    assert not [own for own in ATTRIBUTES[name].split() if own not in held and not hasattr(owner, own)]


@pytest.mark.parametrize("name", FLAGS)
def test_promised_flags_are_still_there(name):
    command = typer.main.get_command(build_app())
    for word in name.split():
        command = command.commands[word]
    present = {flag for parameter in command.params for flag in parameter.opts}
    assert {"-" * min(2, len(flag)) + flag for flag in FLAGS[name].split()} <= present


@pytest.mark.parametrize("changed", ["b, a", "a, b, c", "a, b=2", "a, *, b=1", "a, c=1", "a, b=1, *, c"])
def test_the_check_notices_a_broken_promise(changed):
    with pytest.raises((AssertionError, TypeError)):
        assert_still_takes(signature_of(changed), signature_of("a, b=1"))


@pytest.mark.parametrize("name", ["apply", "tune"])
def test_a_module_does_not_hide_the_function_of_its_name(name):
    module = import_module(f"shiftdiff_host.{name}")
    assert getattr(import_module("shiftdiff_host"), name) is getattr(module, name)
