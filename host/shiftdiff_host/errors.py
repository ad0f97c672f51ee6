"""What can go wrong between the host and a board."""

from shiftdiff import ShiftdiffError


class BoardError(ShiftdiffError):
    """The board or the link failed."""

    exit_status = 3


class LinkError(BoardError):
    """The port cannot be opened, or the board does not answer as MicroPython does."""


class BoardTracebackError(BoardError):
    """Code raised an exception on the board."""

    def __init__(self, traceback: str) -> None:
        self.traceback = traceback.strip()
        self.last_line = self.traceback.rsplit("\n", 1)[-1].strip()
        self.out_of_memory = "MemoryError" in self.last_line
        remedies = (remedy for sign, remedy in _REMEDIES.items() if sign in self.last_line)
        where = "".join(f"\n{line.rstrip()}" for line in self.traceback.splitlines() if "File " in line)
        remedy = next(remedies, "Check the code that it names, on the board's own REPL if need be.")
        super().__init__(f"The board raised {self.last_line}{where}\n{remedy}")


_REMEDIES = {
    "MemoryError": "The board is out of memory. A filter takes less with fewer --taps, or another --kernel.",
    "invalid micropython decorator": "This MicroPython lacks that emitter: generate with --kernel python.",
    "incompatible .mpy": "The .mpy is for another version or processor: use the .py, or shiftdiff deploy.",
    "ENOSPC": "The board's file system is full: remove files that it no longer needs.",
    "OSError: 28": "The board's file system is full: remove files that it no longer needs.",
    "EROFS": "The board's file system is read-only: eject its USB drive and reset it.",
    "ImportError": "Copy the missing module to the board, or check its name.",
    "KeyboardInterrupt": "A damaged byte or another program interrupted it: check the cable, and run again.",
}
