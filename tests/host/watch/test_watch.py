import os
import shlex
import shutil
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from capture_support import setup_for
from matplotlib.backend_bases import KeyEvent
from matplotlib.figure import Figure
from support import cli, require_emulator, unavailable

from shiftdiff import Options, design
from shiftdiff.choosing import cost, lag_in_words
from shiftdiff.table import options_of
from shiftdiff_host import BoardError, Recording, apply, connect
from shiftdiff_host.options import SamplingOptions
from shiftdiff_host.watch.feeds import BoardFeed, FileFeed, StoredFeed
from shiftdiff_host.watch.window import Window

TIMES = np.arange(30_000) / 100
PRESSURE = np.rint(2000 * np.sin(TIMES) + np.random.default_rng(0).normal(0, 4, len(TIMES)))
RECORDING = Recording(PRESSURE, TIMES, "pressure")
NO_DISPLAY = {k: v for k, v in os.environ.items() if k not in ("DISPLAY", "WAYLAND_DISPLAY", "MPLBACKEND")}


def opened(feed, **keywords):
    options, figure = Options(**keywords), Figure()
    return Window(figure, feed, options, feed.view(options)), figure


def press(figure, *keys):
    for key in keys:
        figure.canvas.callbacks.process("key_press_event", KeyEvent("key_press_event", figure.canvas, key))


def drawn_output(figure):
    return figure.axes[2].get_lines()[0].get_data()


@pytest.fixture
def csv(tmp_path):
    np.savetxt(
        path := tmp_path / "baro.csv",
        np.c_[TIMES, PRESSURE][:900],
        "%g",
        ",",
        header="time,pressure",
        comments="",
    )
    return path


def test_the_curves_and_the_figures_follow_the_controls():
    window, figure = opened(FileFeed(RECORDING))
    window.controls.family_buttons.set_active(1)
    window.controls.length_slider.set_val(np.log(31))
    window.controls.lag_slider.set_val(0.2)
    press(figure, "left")
    figure.axes[2].set_xlim(10, 20)
    window.refresh()
    applied = apply(RECORDING, family="savgol", taps=31, lag=2)
    assert window.view.table == applied.table
    # Zoomed in, the rows in view are drawn one for one.
    assert drawn_output(figure)[1].tolist() == applied.derivatives[999:2002].tolist()
    for figure_text in lag_in_words(applied.table), f"{cost(applied.table).operations} operations":
        assert figure_text in window.figures.get_text()
    assert figure.axes[3].get_title("left").endswith("savgol, 31 taps")


def test_a_centred_lag_stays_centred_and_another_stays_as_it_is():
    window, figure = opened(FileFeed(RECORDING.rows(slice(300))), zeros=2, family="hybrid")
    lags = []
    for keys in ["up"], ["left", "up", "up"], ["right", "right", "up"]:
        press(figure, *keys)
        window.refresh()
        lags.append(window.view.table.lag)
    assert lags == [3.5, 3, 5]
    window.controls.family_buttons.set_active(0)
    window.refresh()
    assert window.view.table.family == "smooth" and "--zeros" not in window.view.table.flags


def test_a_filter_that_does_not_exist_is_explained_and_the_last_one_stays():
    window, _ = opened(FileFeed(RECORDING.rows(slice(300))), lag=0, taps=9)
    window.controls.family_buttons.set_active(4)
    window.refresh()
    assert "remez makes centred" in window.status.get_text() and window.view.table.family == "smooth"
    window.controls.lag_slider.set_val(1)
    window.refresh()
    assert "remez makes" not in window.status.get_text() and window.view.table.family == "remez"


def test_a_stored_table_is_shown_until_a_control_moves_and_keeps_its_units():
    stored, turning = design(taps=9, lag=1, wrap=360, scale=2, unit="deg", rate=100), np.arange(300) * 7
    window, figure = opened(StoredFeed(FileFeed(Recording(turning % 360, TIMES[:300])), stored))
    assert window.view.table.taps == stored.taps
    assert figure.axes[0].get_lines()[0].get_ydata().tolist() == (2 * turning).tolist()
    press(figure, "up")
    window.refresh()
    assert window.view.table == design(taps=10, lag=1, wrap=360, scale=2, unit="deg", rate=100)
    assert "--taps 10" in window.view.table.flags and "--wrap 360" in window.view.table.flags
    window.controls.family_buttons.set_active(0)
    window.refresh()
    assert window.view.table.taps == stored.taps


def test_watch_shows_what_tune_saved(csv, tmp_path):
    cli("tune", csv, "--max-taps", 16, "--family", "fitted", "-o", "best.json", cwd=tmp_path)
    done = cli("watch", csv, "--table", "best.json", "--plot", "best.png", cwd=tmp_path)
    assert done.stdout == "shiftdiff deploy --name derivative --table best.json --port auto\n"
    assert (tmp_path / "best.png").stat().st_size > 10_000


def test_the_host_filters_a_boards_samples_and_restarts_at_a_miss(unix):
    options = Options(rate=200, scale=0.5)
    feed = BoardFeed("ramp", options, 1)
    with feed.streaming(unix, "port.ramp() + port.stall(22000 * (next(c) == 100))", setup_for("usb"), 200):
        window, figure = opened(feed, rate=200, scale=0.5, decimate=2)
        press(figure, "up")
        window.refresh()
    outputs = drawn_output(figure)[1]
    assert np.isnan(outputs).sum() == 1 and len(outputs) == 1 + (100 // 2 - 7) + (96 // 2 - 7)
    assert outputs[~np.isnan(outputs)] == pytest.approx(2000, rel=0.02)
    assert "missed 4" in window.status.get_text()


def test_a_source_that_fails_is_reported_before_any_window(unix):
    feed = BoardFeed("x", Options(rate=100), 1)
    with (
        pytest.raises(BoardError, match="ZeroDivisionError"),
        feed.streaming(unix, "1 // (1 - next(c))", setup_for("usb")),
    ):
        pytest.fail("the block must not begin")


def test_with_no_display_it_names_plot(csv):
    assert "--plot" in cli("watch", csv, env=NO_DISPLAY, status=2).stderr


@pytest.fixture(scope="module")
def screen():
    """The environment of a program that is to open its windows on a virtual screen."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        unavailable("no virtual screen: sudo apt-get install xvfb xdotool")
    command = shlex.split("Xvfb -displayfd 1 -screen 0 1400x900x24 -dpi 96 -nolisten tcp -noreset")
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True) as server:
        try:
            yield {**NO_DISPLAY, "DISPLAY": f":{server.stdout.readline().strip()}"}
        finally:
            server.terminate()


class Watching:
    """`shiftdiff watch` in a real window, worked with the mouse and the keyboard."""

    def __init__(self, screen, *arguments):
        self._screen = screen
        command = [sys.executable, "-m", "shiftdiff_host", "watch", *map(str, arguments)]
        self.process = subprocess.Popen(
            command, env=screen, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True
        )

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.communicate()

    def xdotool(self, *arguments):
        command = ["xdotool", *map(str, arguments)]
        return subprocess.run(command, env=self._screen, capture_output=True, text=True, timeout=60).stdout

    def wait_for(self, title, meanwhile=()):
        deadline = time.monotonic() + 60
        while not (found := self.xdotool("search", "--onlyvisible", "--name", title).split()):
            assert self.process.poll() is None, self.process.communicate()[1]
            assert time.monotonic() < deadline, f"no window came to be called {title}"
            if meanwhile:
                self.xdotool(*meanwhile)
            time.sleep(0.3)
        return found[0]

    def choose_savgol(self):
        window = self.wait_for("smooth, 7 taps, lag 3")
        # At 96 dots an inch, its button is at this place. A window that is still opening may miss a click.
        click = "windowfocus", window, "mousemove", "--window", window, 870, 470, "click", 1
        self.wait_for("savgol, 7 taps", meanwhile=click)

    def last_words(self):
        printed, complaints = self.process.communicate(timeout=120)
        assert self.process.returncode == 0 and "Traceback" not in complaints, complaints
        return shlex.split(printed)


@pytest.mark.slow
def test_closing_a_real_window_prints_a_deploy_command_that_works(screen, csv, unix_port):
    with Watching(screen, csv, "--column", "pressure") as watching:
        watching.choose_savgol()
        watching.xdotool("key", "Up", "Up", "Left")
        watching.wait_for("savgol, 9 taps, lag 3")
        watching.xdotool("key", "q")
        program, *words = watching.last_words()
    assert program == "shiftdiff" and words[-2:] == ["--port", "auto"]
    assert "PASS" in cli(*words[:-1], unix_port.port).stdout
    shown = apply(RECORDING.rows(slice(900)), family="savgol", taps=9, lag=3).table
    with connect(unix_port.port) as board:
        board.exec("import derivative")
        assert board.eval("derivative.TAPS, derivative.SCALE") == (shown.taps, pytest.approx(shown.scale))


@pytest.mark.slow
def test_a_real_window_follows_a_board_until_ctrl_c(screen):
    require_emulator("unix")
    with Watching(
        screen, "--source", "time.ticks_ms() % 1000", "--rate", 2, "--emulator", "unix"
    ) as watching:
        watching.choose_savgol()
        watching.process.send_signal(signal.SIGINT)
        assert (
            " ".join(watching.last_words()[4:])
            == "--taps 7 --family savgol --rate 2 --frac-bits auto --port auto"
        )


@pytest.mark.parametrize("spacing", ["uneven", "interpolate"])
def test_a_timed_table_takes_a_boards_samples_at_its_period(spacing):
    table = design(taps=5, rate=100, ticks="ms", spacing=spacing)
    feed = BoardFeed("x", options_of(table), 1)
    feed._add(np.arange(50) / 100, 3.0 * np.arange(50)[:, None], np.c_[[np.nan, *[0] * 49]])
    assert set(feed.view(Options(), table).rows.channels[0].derivatives[4:]) == {300}


def test_a_scale_converts_a_recording_as_it_does_for_apply():
    celsius = 20 + 0.25 * np.arange(200) + 5 * (np.arange(200) == 100)
    table = design(taps=9, range="u12", rate=4, scale=0.25, reject=8)
    feed = FileFeed(Recording(celsius), SamplingOptions(values="counts"))
    view = StoredFeed(feed, table, Options(scale=1.8, unit="degF")).view(Options())
    assert view.rows.channels[0].derivatives[8:] == pytest.approx(1.8)
    assert "--scale 0.45" in view.table.flags
