"""A MicroPython board, real or emulated, and the function that connects to one."""

from __future__ import annotations

import codecs
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from functools import cached_property, partial
from keyword import iskeyword

from shiftdiff import InputError
from shiftdiff.storage import as_path

from ..errors import BoardError
from . import emulators, pico, probe
from .commands import ROOMY_BYTES, Commands
from .connecting import checked_baud, checked_name, checked_seconds, reach
from .file_system import FileSystem
from .link.channel import CommandChannel
from .link.ports import TIMEOUT_S, open_port
from .loader import Loader

__all__ = ["ROOMY_BYTES", "Board", "connect"]


class Board(Commands):
    """A connected board, made by `connect`.

    It runs commands itself, and hands its other jobs to the probe, the loader and the file system.
    """

    def __init__(
        self,
        channel: CommandChannel,
        name: str,
        emulator: emulators.Emulator | None,
        counts_instructions: bool,
    ) -> None:
        super().__init__(channel, is_fast=emulator is not None and emulator.is_fast)
        self.emulated = emulator is not None
        self.emulator = emulator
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

    @cached_property
    def is_small(self) -> bool:
        """Whether the heap is short of room even when it is empty."""
        return int(self.eval("gc.mem_free()+gc.mem_alloc()")) < ROOMY_BYTES

    def describe(self) -> str:
        version = ".".join(map(str, self.info.version))
        return f"{self.name} (MicroPython {version}, {self.info.platform}, {self.info.word_bits}-bit)"

    def load(
        self, name: str | os.PathLike[str], content: bytes | str | os.PathLike[str] | None = None
    ) -> None:
        """Make a module, and bind it to `name`. The board's files stay as they are.

        `content` is source, a .mpy, or the path of either. Given only a path, the module takes the file's
        name. A module that is loaded later can import this one.
        """
        if content is None:
            content = as_path(name)
            name = content.stem
        if not isinstance(name, str) or not name.isascii() or not name.isidentifier() or iskeyword(name):
            raise InputError(
                f"A module cannot be named {name!r:.60}: call load(name, path) with another name."
            )
        self._loader.load(name, read_module(content))

    def restart(self, modules: Mapping[str, bytes | str] | None = None, harness: str | None = None) -> None:
        """Forget all that was loaded or run, and then load `modules` in order.

        Each key is the name to bind. Its value is source or a .mpy as bytes, or else the name of a module
        that is among the board's files. `harness` names a file of firmware/harness, loaded last as `_v`.
        """
        self._loader.restart(modules, harness)

    def run_main(self) -> None:
        """Soft-reset the board so that it runs its main.py. Make this the last thing that is asked of it.

        The unix port is left as it is, since a soft reset would end its process.
        """
        if not self.info.on_a_pc:
            self._channel.run_main()

    def write_file(self, path: str | os.PathLike[str], data: bytes) -> None:
        if not isinstance(data, bytes | bytearray | memoryview):
            raise InputError(f"Give the content of {path} as bytes. For text, use its encode().")
        self.files.write(as_path(path).as_posix(), bytes(data))

    def read_file(self, path: str | os.PathLike[str], most_bytes: int = 1 << 30) -> bytes:
        return self.files.read(as_path(path).as_posix(), most_bytes)


def read_module(content: object) -> bytes:
    """Source, a .mpy, or what is in the file that `content` names."""
    if isinstance(content, bytes | bytearray | memoryview):
        return bytes(content)
    if isinstance(content, str) and not _names_a_file(content):
        return content.encode()
    path = as_path(content)
    try:
        return path.read_bytes().removeprefix(codecs.BOM_UTF8)
    except OSError as error:
        raise InputError(f"Cannot read the module {path}: {error.strerror}. Check its name.") from error


def _names_a_file(text: str) -> bool:
    """Tell "firmware/ours.py" from source that happens to end that way, such as "x = point.py"."""
    if "\n" in text or not text.endswith((".py", ".mpy")):
        return False
    return os.path.exists(text) or not re.search(r"[=#]|^(import|from) ", text)


@contextmanager
def connect(
    port: str | os.PathLike[str] | None = None,
    emulator: str | None = None,
    *,
    baud: int = 115200,
    dtr: bool | None = None,
    rts: bool | None = None,
    timeout_s: float | None = None,
    count_instructions: bool = False,
    firmware: str | os.PathLike[str] | None = None,
    wait_s: float = 0,
) -> Iterator[Board]:
    """Open a port (a device, a pyserial URL or `auto`), or start an emulator: any installed one by default.

    The board's program is stopped, and the board is soft-reset. `timeout_s` is how long one command may
    take: 10 s by default, and 60 s on the emulated Pico, which boots the .uf2 file `firmware`. `wait_s` is
    how long to wait for a port that is not there yet, or for a board that sleeps until it is reset.
    """
    port, emulator = checked_name("--port", port), checked_name("--emulator", emulator)
    if port and emulator:
        raise InputError("Give --port or --emulator, not both.")
    if firmware is not None and emulator != "pico":
        raise InputError("--firmware is the image that the emulated Pico boots: give --emulator pico too.")
    if not port:
        emulator = emulator or emulators.default()
    if timeout_s is None:
        timeout_s = pico.TIMEOUT_S if emulator == "pico" else TIMEOUT_S
    timeout_s = checked_seconds("--timeout", timeout_s)
    wait_s = checked_seconds("--wait", wait_s, zero_is_allowed=True)
    opener = partial(open_port, baud=checked_baud(baud), dtr=dtr, rts=rts, timeout_s=timeout_s)
    with ExitStack() as stack:
        running = None
        if emulator:
            running = stack.enter_context(emulators.emulator(emulator, count_instructions, firmware))
        name, channel = reach(stack, running.port if running else str(port), opener, timeout_s, wait_s)
        if running and emulator == "unix":
            channel.repl.also_interrupt = running.interrupt
        if emulator == "microbit":
            channel.repl.trust_the_ports_pacing()
        name = f"{emulator} emulator" if emulator else name
        try:
            yield Board(channel, name, running, count_instructions and emulator == "microbit")
        finally:
            if not channel.broken and not channel.released:
                with suppress(BoardError):
                    channel.repl.leave()
