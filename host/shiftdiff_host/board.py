"""A MicroPython board, real or emulated: run code on it, load modules, ask what it is."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from shiftdiff import InputError

from . import emulators
from .errors import BoardError, BoardTracebackError
from .firmware_files import harness_source
from .link.channel import Channel
from .link.ports import only_attached_board, open_port
from .link.raw_repl import RawRepl

_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
_SCRATCH = "_shiftdiff_tmp"
_ROOMY_BYTES = 40_000


@dataclass(frozen=True)
class BoardInfo:
    platform: str
    version: tuple[int, ...]
    word_bits: int
    architecture: str | None
    """As mpy-cross names it. None if the board does not say, or loads no native code."""
    mpy_version: tuple[int, int] | None


class Board:
    """Made by `connect`. Every command and reply is checksummed, and sent again if damaged."""

    def __init__(self, channel: Channel, name: str, emulated: bool) -> None:
        self.name = name
        self.emulated = emulated
        self._channel = channel
        self._loaded = 0

    def exec(self, code: str, timeout_s: float | None = None) -> None:
        """Run statements in the board's main module."""
        self._channel.request("exec", code, timeout_s)

    def eval(self, expression: str, timeout_s: float | None = None) -> Any:
        """The value of an expression: a literal comes back as itself, anything else as its repr."""
        return self._channel.request("eval", expression, timeout_s)

    def load(self, name: str, content: bytes | str, compiled: bool = False) -> None:
        """Make a module of source (or of a .mpy) and bind it to `name`. The board's files stay as they are."""
        data = content.encode() if isinstance(content, str) else content
        if not compiled and self.free_bytes() > _ROOMY_BYTES + 6 * len(data):
            # Straight into memory, which spares the flash of a board that is tested all day.
            self.exec("_d=bytearray()")
            for piece in self._pieces(data):
                self.exec(f"_d.extend({piece!r})")
            self.exec(f"_g={{'__name__':{name!r}}};exec(bytes(_d),_g);{name}=type('module',(),_g);del _d,_g")
        else:
            self._loaded += 1
            module = f"{_SCRATCH}{self._loaded}"
            with self.scratch_file(module + (".mpy" if compiled else ".py"), data):
                self.exec(f"gc.collect();import {module} as {name}")
        if self.info.version >= (1, 20):
            self.exec(f"sys.modules[{name!r}]={name}")

    def restart(self) -> None:
        """Forget all that was loaded or run."""
        self._channel.restart()
        self._loaded = 0
        self.exec("import gc,os,sys")
        # The unix port has had no soft reset.
        self.exec("getattr(sys,'modules',{}).clear()")

    @cached_property
    def info(self) -> BoardInfo:
        platform, version, mpy, wide = self.eval(
            "sys.platform,tuple(sys.implementation.version)[:3],"
            "getattr(sys.implementation,'_mpy',0),getattr(sys,'maxsize',0)>>32"
        )
        architecture = dict(enumerate(_ARCHITECTURES)).get(mpy >> 10 & 15)
        return BoardInfo(platform, version, 64 if wide else 32, architecture, (mpy & 255, mpy >> 8 & 3) if mpy else None)

    @cached_property
    def kernels(self) -> tuple[str, ...]:
        """The kernels that really run here, slowest first."""
        return ("table", "python", *(kernel for kernel in ("viper", "thumb") if self._emits(kernel)))

    def describe(self) -> str:
        version = ".".join(map(str, self.info.version))
        return f"{self.name} (MicroPython {version}, {self.info.platform}, {self.info.word_bits}-bit)"

    def free_bytes(self) -> int:
        return int(self.eval("gc.collect(),gc.mem_free()")[1])

    def chunk_bytes(self) -> int:
        """How much text to move at once. The board holds several copies of it as it compiles."""
        ceiling = 16384 if self.info.platform in ("linux", "darwin") else 2048  # a UART takes its time
        return max(48, min(ceiling, self.free_bytes() // 24))

    def write_file(self, path: str, data: bytes) -> None:
        self.exec(f"_f=open({path!r},'wb')")
        with self._tidying("_f.close()"):
            for piece in self._pieces(data):
                if self.eval(f"_f.write({piece!r})") != len(piece):
                    raise BoardTracebackError("OSError: ENOSPC")

    def read_file(self, path: str) -> bytes:
        size, data = self.chunk_bytes() // 4, b""
        self.exec(f"_f=open({path!r},'rb')")
        with self._tidying("_f.close()"):
            while piece := self.eval(f"_f.read({size})"):
                data += piece
        return data

    @contextmanager
    def scratch_file(self, path: str, data: bytes) -> Iterator[None]:
        """A file that lasts as long as the block, unless the block renames it."""
        # Also sweeps up after a run whose cable was pulled.
        with self._tidying(f"for _f in os.listdir():_f.startswith({_SCRATCH!r})and os.remove(_f)"):
            self.write_file(path, data)
            yield

    @contextmanager
    def _tidying(self, code: str) -> Iterator[None]:
        try:
            yield
        except BaseException:
            if not self._channel.broken:
                with suppress(BoardError):
                    self.exec(code)
            raise
        self.exec(code)

    def _pieces(self, data: bytes) -> Iterator[bytes]:
        size = self.chunk_bytes() if data.isascii() else self.chunk_bytes() // 3
        return (data[at : at + size] for at in range(0, len(data), size))

    def _emits(self, kernel: str) -> bool:
        # In a command of its own, since a missing emitter fails at compile time, out of any try's reach.
        try:
            self.exec(f"_g={{}};exec({harness_source(f'probe_{kernel}')!r},_g)")
            return bool(self.eval("_g.pop('answer')(41)") == 42)
        except BoardTracebackError as error:
            if error.last_line.startswith(("SyntaxError", "AttributeError", "NotImplementedError", "ValueError")):
                return False
            raise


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
        board = Board(channel, name, emulated=bool(emulator))
        board.restart()
        try:
            yield board
        finally:
            if not channel.broken:
                with suppress(BoardError):
                    repl.leave()
