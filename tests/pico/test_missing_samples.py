"""`coast` on a real port, whose small integers have 31 bits."""

from support import start

from shiftdiff import design
from shiftdiff_host import Reference

UNDER_A_LOCKED_HEAP = """
import micropython
def run(samples):
    micropython.heap_lock()
    try:
        for at in range(len(samples)):
            samples[at] = f.coast() if samples[at] is None else f.update(samples[at])
    finally:
        micropython.heap_unlock()
    return samples
"""


def test_viper_bridges_and_restarts_with_no_allocation(pico):
    table = design(taps=3, wrap=360, bridge=2)
    samples = [None, 340, 347, 353, None, None, 15, 21, None, None, None, 90, 80, None, 61]
    with pico.connect() as board:
        start(board, table, "viper")
        board.exec(UNDER_A_LOCKED_HEAP)
        got = board.eval(f"run({samples}),f.clipped()")
    assert got == (Reference(table).updates(samples, [sample is None for sample in samples]), 5)
