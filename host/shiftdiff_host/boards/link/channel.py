"""Checked commands over the raw REPL. The board's end is firmware/harness/link.py."""

from __future__ import annotations

import re
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from ...errors import BoardError, BoardTimeoutError, BoardTracebackError, LinkError, UnstoppableError
from ..firmware_files import harness_source
from .raw_repl import OutOfStepError, RawRepl, StillRunningError

_PRIME = 1073741789
_FRAME = re.compile(rb"<~ (\d{1,9}) (\d{1,10}) ([^\r\n]*) ~>")
_COMMAND_IS_GARBLED = re.compile(rb'"<stdin>"[^\n]*\n(Syntax|Indentation|Name)Error')
_EXIT_TRACEBACK = re.compile(rb"Traceback[^\n]*\n(  [^\n]*\n)*SystemExit[^\n]*")
_MOST_TRIES = 12
# Even the smallest builds can run these two, which have no floats and no string formatting.
_WHO_ARE_YOU = b"import sys;print('pc',getattr(sys,'platform',0)in('linux','darwin'),sys.implementation[0])"
_HAVE_YOU_LONG_INTEGERS = b"print('long',int('9'*30)>>90>0)"


def _checksum(data: bytes) -> int:
    """Read the data as one large number, modulo a 30-bit prime. Any board can do that without binascii."""
    return int.from_bytes(data, "little") % _PRIME


def _frames(printed: bytes) -> Iterator[tuple[int, bytes]]:
    """Yield the number and the content of each frame that arrived undamaged."""
    for found in _FRAME.finditer(printed):
        if _checksum(found[3]) + int(found[1]) == int(found[2]):
            yield int(found[1]), found[3]


class CommandChannel:
    """Runs each command exactly once, and never returns a reply that was damaged."""

    def __init__(self, repl: RawRepl, timeout_s: float) -> None:
        self.repl = repl
        self.timeout_s = timeout_s
        self.retries = 0
        self.broken = False
        """Whether the last command ended in a LinkError."""
        self.released = False
        """Whether the board has been left to run its own program."""
        self.file_names: dict[str, str] = {}
        """For each temporary file that a module was loaded from, the name that tracebacks should show."""
        self._number = 0
        """The sequence number of the latest command, which its reply repeats. It is reset when the board's
        side of the link restarts. The number is part of each command's text, so otherwise earlier commands
        would affect heap fragmentation, and with it whether a filter fits a micro:bit's memory."""
        self._in_step = False
        """Whether the board is known to be waiting at an empty raw prompt."""
        self._catches_exit = True
        """Whether commands catch SystemExit, which would reset the board or end the unix port's process."""

    def restart(self) -> None:
        """Stop the board's program, give it a fresh interpreter, and put our end of the link on it."""
        deadline = time.monotonic() + self.timeout_s
        self.file_names.clear()
        self.released = False
        self._catches_exit = True
        with self._breaking():
            # The unix port ends its process on a soft reset, so it is only told to forget its names.
            forget = harness_source("forget").decode()
            for printed, complaint in self._tries(_WHO_ARE_YOU, deadline, "answer"):
                if re.search(rb"pc (True|False) circuitpython", printed):
                    raise self._refusal("runs CircuitPython, and the board commands need MicroPython")
                if b"pc False" in printed or b"MemoryError" in complaint:
                    self._soft_reset(deadline)
                    forget = ""
                elif b"pc True" not in printed:
                    continue
                break
            source = harness_source("link")
            # Nothing on the board checks commands yet, so this one checks itself.
            install = (
                f"{forget}_s={source!r}\nif int.from_bytes(_s,'little')%{_PRIME}=={_checksum(source)}:"
                "exec(_s);del _s;print(_sum(b'ok'))"
            )
            for printed, _ in self._tries(install.encode(), time.monotonic() + self.timeout_s, "take code"):
                if b"%d" % _checksum(b"ok") in printed:
                    break
                self._check_long_integers()
        self._number = 0
        self.request("exec", "import gc,os,sys")

    def _check_long_integers(self) -> None:
        """With no long integers every checksum is wrong, which would look like a bad cable."""
        deadline = time.monotonic() + self.timeout_s
        printed, complaint = next(self._tries(_HAVE_YOU_LONG_INTEGERS, deadline, "answer"))
        if b"long False" in printed or re.search(rb"OverflowError|ValueError: .*(long|overflow)", complaint):
            raise self._refusal("has a MicroPython with no long integers, and the board commands need them")

    def _refusal(self, cause: str) -> BoardError:
        """The error for a board that the link can never work with. It is left at its usual prompt."""
        self.repl.leave()
        return BoardError(
            f"The board {cause}. A filter can still run there: generate it with --kernel python, check it "
            "with --emulator, and copy it and shiftdiff_filter.py to the board by hand (see docs/ports.md)."
        )

    def restart_importing(self, files: Mapping[str, str], link_module: str) -> None:
        """Soft-reset, and import the modules that are the values of `files` under the names of its keys.

        A small board can compile them only while its heap is as empty as after power-on. So the link is not
        installed first: `link_module`, which is one of the modules, holds the board's end of it.
        """
        imports = "".join(f"import {file} as {name};gc.collect();" for name, file in files.items())
        link = f"from {link_module} import _rx,_tx;print(_tx and _rx and '<ok>')"
        command = f"import gc,os,sys;{imports}{link}".encode()
        deadline, complaints = time.monotonic() + self.timeout_s, []
        self._catches_exit = False  # These modules are ours, and may leave no room for longer commands.
        with self._breaking():
            self._soft_reset(deadline)
            for printed, complaint in self._tries(command, deadline, "import its modules"):
                if b"<ok>" in printed and not complaint:
                    self.repl.leave()  # This frees the memory in which the REPL holds the long command.
                    self._in_step, self._number = False, 0
                    return
                # This command has no checksum. The same traceback twice shows a real error, unless it is
                # about the syntax of the command itself, which any damage may cause.
                if complaint and complaint in complaints and not _COMMAND_IS_GARBLED.search(complaint):
                    traceback = self._traceback(complaint)
                    self.restart()
                    raise BoardTracebackError(traceback)
                complaints.append(complaint)
                self._soft_reset(deadline)

    def run_main(self) -> None:
        """Soft-reset into main.py. The board's end of the link is gone afterwards."""
        deadline = time.monotonic() + self.timeout_s
        self._in_step = False
        with self._breaking():
            try:
                self.repl.enter(deadline)
                self.repl.run_main(deadline)
            except OutOfStepError:
                raise self.silence("start its main.py") from None
        self.released = True

    def _soft_reset(self, deadline: float) -> None:
        try:
            self.repl.soft_reset(deadline)
        except OutOfStepError:
            raise self.silence("come back from a soft reset") from None

    def request(self, verb: str, code: str, timeout_s: float | None = None) -> str:
        """Have the board run the code exactly once, and return the repr of its value.

        `verb` is `eval`, `exec`, or `*eval` for the only value of the generator that the code makes.
        """
        command = self._command(verb, code)
        latest = of_the_code = ""
        with self._breaking():
            deadline = time.monotonic() + (timeout_s or self.timeout_s)
            for printed, complaint in self._tries(command, deadline, "reply", code):
                exited = _EXIT_TRACEBACK.search(printed)
                said = self._traceback(complaint or (exited[0] if exited else b""))
                reply = next(
                    (content for number, content in _frames(printed) if number == self._number), None
                )
                # A traceback alone may come from a damaged command. "!" answers the repeat of a command
                # that did run, and so proves that the code itself failed.
                if reply == b"!":
                    raise BoardTracebackError(
                        of_the_code or latest or "an exception, whose text was lost on the link"
                    )
                # If the link dropped just the word "exec" or "eval", the command is still valid Python.
                # It then returns its own code without running it, so send it again under a new number.
                if reply == b"=" + repr(code.encode()).encode():
                    return self.request(verb, code, timeout_s)
                if reply is not None:
                    return reply[1:].decode(errors="replace")
                # The same traceback twice with no reply means that the board's end of the link has failed.
                if said and said == latest:
                    if "NameError" in said:
                        raise LinkError(
                            "The board was reset part-way. Check its power and its watchdog, and that the "
                            "code does not reset it."
                        )
                    if "MemoryError" in said:
                        raise BoardTracebackError(said)
                latest = said or latest
                # Damaged commands fail before they reach the code, which the board calls "<string>".
                if '"<string>"' in said and "ValueError: damaged" not in said:
                    of_the_code = said
        raise AssertionError("_tries ends by raising")

    def start(self, code: str) -> None:
        """Begin code, and do not wait for it. Read what it prints from `repl`. Any request stops it."""
        command = self._command("exec", code)
        with self._breaking():
            try:
                self._send(command, time.monotonic() + self.timeout_s)
            except OutOfStepError:
                self.retries += 1  # It may have begun all the same. The caller sees that if it prints.

    def _command(self, verb: str, code: str) -> bytes:
        self._number += 1
        data = code.encode()
        call = f"_tx({verb}(_rx({self._number},{_checksum(data) + self._number},{data!r})))"
        if self._catches_exit:
            call = f"try:{call}\nexcept SystemExit as _e:sys.print_exception(_e)"
        return call.encode()

    def _send(self, command: bytes, deadline: float) -> None:
        if not self._in_step:
            self.repl.enter(deadline)
        self._in_step = False  # It stays so if Ctrl-C on the host leaves here before the answer is in.
        self.repl.start(command, deadline)

    def _tries(
        self, command: bytes, deadline: float, aim: str, code: str = "The start-up code"
    ) -> Iterator[tuple[bytes, bytes]]:
        """Send the command, and yield what it printed and its traceback. Each further item is a retry.

        `aim` completes "The board did not ..." in the error that is raised when the tries run out.
        `code` is how to name the command if it never ends.
        """
        allowed_s = deadline - time.monotonic()
        for attempt in range(_MOST_TRIES):
            if (left_s := deadline - time.monotonic()) < 0:
                break
            try:
                self._send(command, deadline)
                printed, complaint = self.repl.finish(deadline)
            except StillRunningError:
                if left_s > allowed_s / 2:  # Otherwise it was the earlier tries that used up the time.
                    raise self._overrun(code, allowed_s) from None
            except OutOfStepError:
                pass
            else:
                self._in_step = True
                yield printed, complaint
                self._in_step = False
            self.retries += 1
            if attempt:
                self.repl.slow_down()
        raise self.silence(aim)

    def _overrun(self, code: str, allowed_s: float) -> BoardError:
        """Stop code that has run out of time. If Ctrl-C works, the fault is in the code and not the link."""
        try:
            printed, complaint = self.repl.stop()
        except StillRunningError:
            return UnstoppableError(code, allowed_s)
        except OutOfStepError:
            return self.silence("reply")
        # Code that catches KeyboardInterrupt and then returns leaves a reply, and no traceback.
        if b"Traceback" in complaint or any(_frames(printed)):
            return BoardTimeoutError(code, allowed_s, self._traceback(complaint))
        return self.silence("reply")

    def _traceback(self, complaint: bytes) -> str:
        text = complaint.decode(errors="replace")
        return re.sub(r'(?<=File ")[^"]+', lambda file: self.file_names.get(file[0], file[0]), text)

    def silence(self, aim: str) -> LinkError:
        """The error for a board that did not do `aim`, such as "answer"."""
        if not self.repl.heard:
            return LinkError(
                "The board is silent. Check that it runs MicroPython and is not in its bootloader, "
                "and that --port is right. Some boards need --dtr off or --rts off."
            )
        return LinkError(
            f"The board did not {aim} as MicroPython does; its last bytes were {self.repl.heard!r}. "
            "Check that it runs MicroPython, that Ctrl-C stops its program, the cable, and --baud. "
            "A slow board may need a longer --timeout."
        )

    @contextmanager
    def _breaking(self) -> Iterator[None]:
        """Remember a failed link, so that clean-up does not wait out the deadline again."""
        try:
            yield
        except LinkError:
            self.broken = True
            raise
        self.broken = False
