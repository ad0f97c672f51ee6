# Samples a source on a fixed schedule, filters, and prints checksummed frames as it goes.
# The host sends "r" to have the kept frames again, and anything else to stop.
import select
import sys
from time import ticks_add, ticks_diff, ticks_ms, ticks_us

kept = []
frames = 0
error = None
finished = False


def outcome() -> tuple:
    return frames, len(kept), error, finished


def _send(rows: list, most_kept: int) -> None:
    global frames
    text = repr(rows).replace(" ", "")
    frames += 1
    line = "<~ %d %d %s ~>" % (frames, int.from_bytes(text.encode(), "little") % 1073741789 + frames, text)
    kept.append(line)
    del kept[:-most_kept]
    print(line)


def run(f: object, read: object, period_ns: int, slots: int, batch: int, most_kept: int, unit: str) -> None:
    # A row is: slots missed before it, microseconds late, the stamp if timed, x, y, and whether ready.
    # An empty frame ends the run. With `slots` at -1 there is no end.
    global error, finished
    host = select.poll()
    host.register(sys.stdin, select.POLLIN)
    period_us, extra_ns = divmod(period_ns, 1000)
    due = ticks_add(ticks_us(), 2000)
    rows = []
    missed = carried_ns = 0
    try:
        while slots:
            if host.poll(max(0, ticks_diff(due, ticks_us()) // 1000 - 1)):
                if sys.stdin.read(1) != "r":
                    break
                for line in kept:
                    print(line)
                continue
            while ticks_diff(due, ticks_us()) > 0:
                pass
            now = ticks_us()
            late_us = ticks_diff(now, due)
            if late_us >= period_us:
                missed += 1
            else:
                x = read()
                if type(x) is not int:
                    raise TypeError("the source gave %r, and a filter takes whole counts" % (x,))
                stamp = (ticks_ms() if unit == "ms" else now) & 0x3FFFFFFF if unit else 0
                y = f.update(x, stamp) if unit else f.update(x)
                rows += missed, late_us, stamp, x, y, int(f.ready())
                missed = 0
                if len(rows) >= 6 * batch:
                    _send(rows, most_kept)
                    rows = []
            slots -= slots > 0
            carried_ns += extra_ns
            due = ticks_add(due, period_us + carried_ns // 1000)
            carried_ns %= 1000
        finished = not slots
    except Exception as raised:
        error = "%s: %s" % (type(raised).__name__, raised)
    finally:
        if rows:
            _send(rows, most_kept)
        _send([], most_kept)
