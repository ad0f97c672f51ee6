"""A MicroPython board, real or emulated, and the function that connects to one."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property

from shiftdiff import InputError

from ..errors import BoardError
from . import emulators, probe
from .commands import ROOMY_BYTES, Commands
from .file_system import FileSystem
from .link.channel import Channel
from .link.ports import only_attached_board, open_port
from .link.raw_repl import RawRepl
from .loader import Loader, is_mpy

__all__ = ["ROOMY_BYTES", "Board", "connect", "is_mpy"]


class Board(Commands):
    """A connected board, made by `connect`.

    It runs commands itself, and hands its other jobs to the probe, the loader and the file system.
    """

    def __init__(self, channel: Channel, name: str, emulated: bool, counts_instructions: bool) -> None:
        super().__init__(channel, emulated)
        self.name = name
        self.counts_instructions = counts_instructions
        """Whether the board's clock advances by one nanosecond for each instruction."""
        self.files = FileSystem(self)
        self._loader = Loader(self, self.files, channel)

    @cached_property
    def info(self) -> probe.BoardInfo:
        return probe.read_info(self)

    @cached_property
    def kernels(self) -> tuple[str, ...]:
        """The kernels that really run here, slowest first."""
        return probe.working_kernels(self)

    def describe(self) -> str:
        version = ".".join(map(str, self.info.version))
        return f"{self.name} (MicroPython {version}, {self.info.platform}, {self.info.word_bits}-bit)"

    def load(self, name: str, content: bytes | str) -> None:
        """Make a module of source or of a .mpy, and bind it to `name`. The board's files stay as they are."""
        self._loader.load(name, content.encode() if isinstance(content, str) else content)

    def restart(self, modules: Mapping[str, bytes | str] | None = None, harness: str | None = None) -> None:
        """Forget all that was loaded or run, and then load `modules` in order.

        Each key is the name to bind. Its value is source or a .mpy as bytes, or else the name of a module
        that is among the board's files. `harness` names a file of firmware/harness, loaded last as `_v`.
        """
        self._loader.restart(modules, harness)

    def write_file(self, path: str, data: bytes) -> None:
        self.files.write(path, data)

    def read_file(self, path: str, most_bytes: int = 1 << 30) -> bytes:
        return self.files.read(path, most_bytes)


@contextmanager
def connect(
    port: str | None = None,
    emulator: str | None = None,
    *,
    baud: int = 115200,
    dtr: bool | None = None,
    rts: bool | None = None,
    timeout_s: float = 10,
    count_instructions: bool = False,
) -> Iterator[Board]:
    """Open a port (a device, a pyserial URL or `auto`), or start an emulator: any installed one by default.

    The board's program is stopped, and the board is soft-reset.
    """
    if port and emulator:
        raise InputError("Give --port or --emulator, not both.")
    with ExitStack() as stack:
        if port:
            name = port = only_attached_board() if port == "auto" else port
        else:
            emulator = emulator or next(iter(emulators.installed()), "unix")
            port = stack.enter_context(emulators.emulator(emulator, count_instructions)).port
            name = f"{emulator} emulator"
        repl = RawRepl(stack.enter_context(open_port(port, baud, dtr, rts)))
        channel = Channel(repl, timeout_s)
        board = Board(channel, name, bool(emulator), count_instructions and emulator == "microbit")
        board.restart()
        try:
            yield board
        finally:
            if not channel.broken:
                with suppress(BoardError):
                    repl.leave()
