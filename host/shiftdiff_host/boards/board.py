"""A MicroPython board, real or emulated: run code on it, load modules, ask what it is."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from shiftdiff import InputError

from ..errors import BoardError, BoardTracebackError
from . import emulators
from .firmware_files import compact, harness_source
from .link.channel import Channel
from .link.ports import only_attached_board, open_port
from .link.raw_repl import RawRepl

_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
SCRATCH = "_sd_tmp"
ROOMY_BYTES = 40_000
_PARSER_BYTES = 2000  # its stack, and the scraps of a small heap that are too short to hold anything


@dataclass(frozen=True)
class BoardInfo:
    platform: str
    version: tuple[int, ...]
    word_bits: int
    architecture: str | None
    """As mpy-cross names it. None if the board does not say, or loads no native code."""
    mpy_version: tuple[int, int] | None

    @property
    def on_a_pc(self) -> bool:
        return self.platform in ("linux", "darwin")


def is_mpy(data: bytes) -> bool:
    return data[:1] == b"M" and data[1:2] < b"\t"


class Board:
    """Made by `connect`. Every command and reply is checksummed, and sent again if damaged."""

    def __init__(self, channel: Channel, name: str, emulated: bool, counts_instructions: bool) -> None:
        self.name = name
        self.emulated = emulated
        self.counts_instructions = counts_instructions
        """Whether its nanosecond is one instruction."""
        self.timeout_s = channel.timeout_s
        self._channel = channel
        self._modules_written = 0

    def exec(self, code: str, timeout_s: float | None = None) -> None:
        """Run statements in the board's main module."""
        self._channel.request("exec", code, timeout_s)

    def eval(self, expression: str, timeout_s: float | None = None) -> Any:
        """The value of an expression: a literal comes back as itself, anything else as its repr."""
        return self._channel.request("eval", expression, timeout_s)

    def yielded(self, generator: str, timeout_s: float | None = None) -> tuple[Any, ...]:
        """The one tuple that a generator yields. Its code has more of the stack than under `eval`."""
        value = self._channel.request("*eval", generator, timeout_s)
        if not isinstance(value, tuple):
            raise BoardError(f"The board answered {value!r:.60}, which makes no sense. Check the cable.")
        return value

    def start(self, code: str) -> None:
        """Begin code without waiting for it. Talk to it by `printed` and `type`; any other call stops it."""
        self._channel.start(code)

    def printed(self) -> bytes:
        return self._channel.repl.take()

    def type(self, text: bytes) -> None:
        self._channel.repl.write(text)

    def load(self, name: str, content: bytes | str) -> None:
        """Make a module of source or of a .mpy, and bind it to `name`. The board's files stay as they are."""
        data = content.encode() if isinstance(content, str) else content
        if not is_mpy(data) and self.free_bytes() > ROOMY_BYTES + 6 * len(data):
            # Straight into memory, which spares the flash of a board that is tested all day.
            self.exec("_d=bytearray()")
            for piece in self._pieces(data):
                self.exec(f"_d.extend({piece!r})")
            self.exec(f"_g={{'__name__':{name!r}}};exec(bytes(_d),_g);{name}=type('module',(),_g);del _d,_g")
        else:
            with self.scratch_files():
                self.exec(f"gc.collect();import {self._write_module(data)} as {name}")
        if self.info.version >= (1, 20):
            self.exec(f"sys.modules[{name!r}]={name}")

    def restart(self, modules: Mapping[str, bytes | str] | None = None, harness: str | None = None) -> None:
        """Forget all that was loaded or run, then load modules in order. A str names one on the board.

        `harness` names a file of firmware/harness, to be loaded last as `_v`.
        """
        self._channel.restart()
        self._modules_written = 0
        loading = modules is not None
        modules, own = dict(modules or {}), harness_source(harness) if harness else b""
        if loading and self.free_bytes() < ROOMY_BYTES:
            with self.scratch_files():
                modules["_v"] = harness_source("link") + own
                files = {
                    name: data if isinstance(data, str) else self._write_module(data)
                    for name, data in modules.items()
                }
                self._channel.restart_importing(files, files["_v"])
        else:
            for name, data in (modules | ({"_v": own} if own else {})).items():
                self.exec(f"import {data} as {name}") if isinstance(data, str) else self.load(name, data)

    def _write_module(self, data: bytes) -> str:
        self._modules_written += 1
        module = f"{SCRATCH}{self._modules_written}"
        self.write_file(*((module + ".mpy", data) if is_mpy(data) else (module + ".py", compact(data))))
        return module

    @cached_property
    def info(self) -> BoardInfo:
        platform, version, mpy, wide = self.eval(
            "sys.platform,tuple(sys.implementation.version)[:3],"
            "getattr(sys.implementation,'_mpy',0),getattr(sys,'maxsize',0)>>32"
        )
        architecture = dict(enumerate(_ARCHITECTURES)).get(mpy >> 10 & 15)
        return BoardInfo(
            platform, version, 64 if wide else 32, architecture, (mpy & 255, mpy >> 8 & 3) if mpy else None
        )

    @cached_property
    def kernels(self) -> tuple[str, ...]:
        """The kernels that really run here, slowest first."""
        return ("table", "python", *(kernel for kernel in ("viper", "thumb") if self._emits(kernel)))

    @property
    def retries(self) -> int:
        """How many commands have had to be sent again."""
        return self._channel.retries

    def describe(self) -> str:
        version = ".".join(map(str, self.info.version))
        return f"{self.name} (MicroPython {version}, {self.info.platform}, {self.info.word_bits}-bit)"

    def free_bytes(self) -> int:
        return int(self.eval("gc.collect(),gc.mem_free()")[1])

    def chunk_bytes(self) -> int:
        """How much text to move at once. The board holds several copies of it as it compiles."""
        ceiling = 16384 if self.emulated else 1024  # a real line takes its time, and may need a second try
        free = self.free_bytes()
        return max(32, min(ceiling, free // 24, (free - _PARSER_BYTES) // 12))

    def write_file(self, path: str, data: bytes) -> None:
        self.exec(f"_f=open({path!r},'wb')")
        with self._tidying("_f.close()"):
            for piece in self._pieces(data):
                if self.eval(f"_f.write({piece!r})") != len(piece):
                    raise BoardTracebackError("OSError: ENOSPC")

    def read_file(self, path: str, most_bytes: int = 1 << 30) -> bytes:
        size, data = self.chunk_bytes() // 4, b""
        self.exec(f"_f=open({path!r},'rb')")
        with self._tidying("_f.close()"):
            while len(data) < most_bytes and (
                piece := self.eval(f"_f.read({min(size, most_bytes - len(data))})")
            ):
                data += piece
        return data

    def scratch_files(self) -> AbstractContextManager[None]:
        """After the block, remove every file whose name starts with SCRATCH, even from a run cut short."""
        return self._tidying(f"for _f in os.listdir():_f.startswith({SCRATCH!r})and os.remove(_f)")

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
            if error.last_line.startswith(
                ("SyntaxError", "AttributeError", "NotImplementedError", "ValueError")
            ):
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
        board = Board(channel, name, bool(emulator), count_instructions and emulator == "microbit")
        board.restart()
        try:
            yield board
        finally:
            if not channel.broken:
                with suppress(BoardError):
                    repl.leave()
