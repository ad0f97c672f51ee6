import gc
import time
from concurrent.futures import ThreadPoolExecutor

from shiftdiff.storage.python_text import literal_value


def test_threads_may_read_at_once():
    """A collection in the middle of a parse is where another thread gets in."""

    def let_others_in(phase, info):
        time.sleep(0.0001)

    def read(depth):
        return read(depth - 1) if depth else literal_value(str(wanted))

    wanted = list(range(2000))
    gc.callbacks.append(let_others_in)
    try:
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(read, range(24))) == [wanted] * 24
    finally:
        gc.callbacks.remove(let_others_in)
