"""Finding out what a board is, and which kernels it can run."""

from __future__ import annotations

from dataclasses import dataclass

from ..errors import BoardTracebackError
from .commands import Commands
from .firmware_files import harness_source

# In the order of MicroPython's MP_NATIVE_ARCH_* numbers, and spelled as mpy-cross spells them.
_ARCHITECTURES = (
    *(None, "x86", "x64", "armv6", "armv6m", "armv7m", "armv7em", "armv7emsp", "armv7emdp"),
    *("xtensa", "xtensawin", "rv32imc", "rv64imc"),
)
NATIVE_KERNELS = ("viper", "thumb")
_AMPLE_FOR_A_PROBE_BYTES = 6000
_SIGNS_OF_NO_EMITTER = ("SyntaxError", "AttributeError", "NotImplementedError", "ValueError")


@dataclass(frozen=True)
class BoardInfo:
    platform: str
    version: tuple[int, ...]
    word_bits: int
    architecture: str | None
    """As mpy-cross names it. None if the board does not say, or loads no native code."""
    mpy_version: tuple[int, int] | None
    has_floats: bool = True

    @property
    def on_a_pc(self) -> bool:
        return self.platform in ("linux", "darwin")


def read_info(board: Commands) -> BoardInfo:
    platform, version, mpy, is_64_bit, has_floats = board.eval(
        "sys.platform,tuple(sys.implementation.version)[:3],"
        "getattr(sys.implementation,'_mpy',0),getattr(sys,'maxsize',0)>>32,"
        "hasattr(__import__('builtins'),'float')"
    )
    # `_mpy` holds the version in bits 0 to 7, the sub-version in 8 and 9, and the architecture in 10 to 13.
    architecture = dict(enumerate(_ARCHITECTURES)).get(mpy >> 10 & 15)
    mpy_version = (mpy & 255, mpy >> 8 & 3) if mpy else None
    return BoardInfo(platform, version, 64 if is_64_bit else 32, architecture, mpy_version, has_floats)


def working_kernels(board: Commands) -> tuple[str, ...]:
    """The kernels that run on the board, slowest first. A native one is found by trying its emitter."""
    return ("table", "python", *(kernel for kernel in NATIVE_KERNELS if _emitter_works(board, kernel)))


def _emitter_works(board: Commands, kernel: str) -> bool:
    # A missing emitter fails when the probe is compiled, so no `try` inside the probe could catch it.
    try:
        board.exec(f"_g={{}};exec({harness_source(f'probe_{kernel}')!r},_g)")
        return bool(board.eval("_g.pop('answer')(41)") == 42)
    except BoardTracebackError as error:
        # A timer's callback on the board may print after the traceback's last line.
        if any(line.startswith(_SIGNS_OF_NO_EMITTER) for line in error.traceback.splitlines()):
            return False
        # An esp32-S2 or an esp8266 may have the emitter, but no executable memory to put its code in.
        if error.out_of_memory and board.free_bytes() > _AMPLE_FOR_A_PROBE_BYTES:
            return False
        raise
