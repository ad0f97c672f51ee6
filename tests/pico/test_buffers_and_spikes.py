"""Hardware buffers and the `table` kernel's extras on a real port, whose small integers have 31 bits."""

import re
import shlex

import pytest
from support import cli

from shiftdiff import design
from shiftdiff_host import verify
from shiftdiff_host.boards.firmware_files import FIRMWARE, firmware_source


def test_the_dma_example_reads_the_slope_of_the_adcs_input(pico, tmp_path):
    source = (FIRMWARE / "examples" / "adc_dma.py").read_text()
    cli(*shlex.split(re.search("# +shiftdiff (generate .*)", source)[1]), cwd=tmp_path)
    with pico.connect() as board:
        for name in "shiftdiff_filter", "shiftdiff_buffer":
            board.load(name, firmware_source(name))
        board.load("slew", (tmp_path / "slew.py").read_text())
        board.write_file("example.py", source.encode())
        board.exec("lines=[]\ndef keep(*words):\n lines.append(words)\n if len(lines)==3:raise StopIteration")
        start = pico.seconds
        pico.set_adc(lambda seconds: min(4095, 2000 * (seconds - start)))
        board.exec("try:exec(open('example.py').read(),{'print':keep})\nexcept StopIteration:pass", 600)
        assert board.eval("lines") == [(pytest.approx(2000 * 0.8057, rel=0.1), "mV/s")] * 3


@pytest.mark.parametrize(
    ("kernel", "options"),
    [
        ("table", dict(reject=500, wrap=2**32, max_step=100_000, stride=2)),
        ("thumb", dict(buffer="i16be", stride=3, reject=99, scale=0.01, offset=1000, resolution=0.01)),
    ],
    ids=str,
)
def test_it_matches_the_reference(pico, kernel, options):
    with pico.connect() as board:
        report = verify(board, design(taps=3, **options), kernel=kernel, noise_samples=0)
    assert report.passed, str(report)
