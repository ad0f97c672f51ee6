"""What can go wrong between the host and a board."""

from __future__ import annotations

from shiftdiff import ShiftdiffError


class BoardError(ShiftdiffError):
    """The board or the link failed."""

    exit_status = 3

    def __reduce__(self) -> tuple[object, ...]:
        """Let it cross between processes, although a subclass's arguments are not its message."""
        return _rebuilt, (type(self), self.args), self.__dict__


def _rebuilt(kind: type[BoardError], args: tuple[object, ...]) -> BoardError:
    return kind.__new__(kind, *args)


class LinkError(BoardError):
    """The port cannot be opened, or the board does not answer as MicroPython does."""


class BoardTracebackError(BoardError):
    """Code raised an exception on the board."""

    def __init__(self, traceback: str, doing: str = "") -> None:
        """`doing` says what the board was asked to do, as in "in ours.step(5) at sample 3"."""
        self.traceback = traceback.strip()
        self.last_line = self.traceback.rsplit("\n", 1)[-1].strip()
        self.out_of_memory = "MemoryError" in self.last_line
        self.fails_self_test = "gives wrong numbers here" in self.last_line
        remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in self.last_line)
        remedy = next(remedies, "Check the code that it names, on the board's own REPL if need be.")
        doing = f"\n  {doing}" if doing else ""
        super().__init__(f"The board raised {self.last_line}{doing}{_places(traceback)}\n{remedy}")


class BoardTimeoutError(BoardError):
    """Code on the board did not end in time. Ctrl-C stopped it, and the link still works."""

    def __init__(self, code: str, seconds: float, traceback: str) -> None:
        self.seconds = seconds
        self.traceback = traceback
        places = _places(traceback)
        super().__init__(
            f"{_brief(code)} did not return within {seconds:.3g} s on the board, and was stopped"
            f"{' here:' + places if places else '.'}\n"
            f"Look for a loop or a wait that never ends. If the code is only slow, {_LONGER_TIMEOUT}."
        )


class UnstoppableError(LinkError):
    """The board took a command and then said no more, not even after Ctrl-C."""

    def __init__(self, code: str, seconds: float) -> None:
        self.seconds = seconds
        super().__init__(
            f"{_brief(code)} did not return within {seconds:.3g} s on the board, "
            "and Ctrl-C did not stop it.\n"
            "A loop in viper or assembler cannot be interrupted, nor can one that catches KeyboardInterrupt: "
            "reset the board. If the code has no such loop, check the board's power and the cable, or "
            f"{_LONGER_TIMEOUT}."
        )


def _brief(code: str) -> str:
    line = " ".join(code.split())
    return line if len(line) <= 120 else f"{line[:116]} ..."


def _places(traceback: str) -> str:
    """The traceback's lines that name a file, each after a newline. The link's own call is left out."""
    lines = (line.rstrip() for line in traceback.splitlines())
    return "".join(f"\n{line}" for line in lines if "File " in line and '"<stdin>"' not in line)


_LONGER_TIMEOUT = "give a longer --timeout (in pytest, --board-timeout)"
_REMEDIES = {
    "for native code": "The board has too little memory for machine code: use --kernel python.",
    "MemoryError": "The board is out of memory. A filter takes less with fewer --taps, or another --kernel.",
    "invalid micropython decorator": "This MicroPython lacks that emitter: generate with --kernel python.",
    "incompatible .mpy": "The .mpy is for another version or processor: use the .py, or shiftdiff deploy.",
    "ENOSPC": "The board's file system is full: remove files that it no longer needs.",
    "OSError: 28": "The board's file system is full: remove files that it no longer needs.",
    "EROFS": "The board's file system is read-only: eject its USB drive and reset it.",
    "ImportError": "Copy the missing module to the board, or check its name.",
    "SystemExit": "The code called sys.exit(). To be tested, it must return or raise an ordinary exception.",
    "decimal numbers not supported": "This MicroPython was built without floats, which every table module "
    "needs for its SCALE. Install a build that has them.",
    "KeyboardInterrupt": "A damaged byte or another program interrupted it: check the cable, and run again.",
}
