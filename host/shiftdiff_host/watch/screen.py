"""Puts the window on the screen, or its picture in a file."""

from __future__ import annotations

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager

from matplotlib import rc_context
from matplotlib.backends.registry import backend_registry
from matplotlib.figure import Figure

from shiftdiff import InputError, Options
from shiftdiff.storage import replacing

from .feeds import Feed, View
from .window import SIZE_INCHES, STYLE, Window

_REFRESH_MS = 80


def check_display() -> None:
    """For the command to call before its slow work."""
    from matplotlib import pyplot

    try:
        pyplot.switch_backend(backend := pyplot.get_backend())
        _, toolkit = backend_registry.resolve_backend(backend)  # type: ignore[no-untyped-call]
    except ImportError:
        toolkit = None
    if not toolkit:
        raise InputError(
            "watch cannot open a window: there is no display, or this Python has no toolkit for windows "
            "(install python3-tk, or pip install PyQt6). Give --plot FILE to get the same picture as a file."
        )


def save(path: str | os.PathLike[str], feed: Feed, options: Options, view: View) -> None:
    with rc_context(STYLE), replacing(path) as scratch:
        figure = Figure(figsize=SIZE_INCHES)
        Window(figure, feed, options, view)
        figure.savefig(scratch, dpi=100)


def show(feed: Feed, options: Options, view: View) -> tuple[Window, Exception | None]:
    """Wait until the window is closed. Return it, and the error that closed it, if any did.

    Hold on to the window until the feed's thread has ended: Tk aborts if another thread frees it.
    """
    from matplotlib import pyplot

    errors: list[Exception] = []
    with rc_context(STYLE), _noting_ctrl_c() as interrupts:
        figure = pyplot.figure(figsize=SIZE_INCHES)
        window = Window(figure, feed, options, view)

        def tick() -> None:
            # The toolkit would print an exception from here, and carry on.
            try:
                window.refresh()
            except Exception as error:
                errors.append(error)
            if errors or interrupts:
                timer.stop()
                pyplot.close(figure)

        timer = figure.canvas.new_timer(interval=_REFRESH_MS)
        timer.add_callback(tick)
        figure.canvas.mpl_connect("close_event", lambda event: timer.stop())
        timer.start()
        pyplot.show(block=True)
    return window, next(iter(errors), None)


@contextmanager
def _noting_ctrl_c() -> Iterator[list[int]]:
    """Ctrl-C in the terminal closes the window. It must not raise inside the toolkit."""
    interrupts: list[int] = []
    before = signal.signal(signal.SIGINT, lambda number, frame: interrupts.append(number))
    try:
        yield interrupts
    finally:
        signal.signal(signal.SIGINT, before)
