"""From a file's bytes to blocks of whole lines, within the limits."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Iterator
from contextlib import nullcontext

from shiftdiff import InputError

MAX_BYTES = 1 << 30
MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 100_000
_BLOCK_BYTES = 1 << 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_NOT_TEXT = {
    b"PK\x03\x04": "a spreadsheet or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "a spreadsheet: save it as CSV",
    b"\x1f\x8b": "compressed: unpack it, or pipe it through zcat and name the file -",
}
# Terminal colours, the padding of a preallocated file, and byte-order marks left where files were joined.
_DEBRIS = re.compile("\x1b\\[[0-9;]*[A-Za-z]|[\0\x1a\ufeff]+")
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Text:
    """Iterate for blocks of lines. Each ends in a newline, unless it is the last and the file does not."""

    def __init__(
        self, path: str | os.PathLike[str], encoding: str | None, progress: Callable[[int, int], None] | None
    ) -> None:
        self._path, self._encoding, self._progress = os.fspath(path), encoding, progress
        self.name = "standard input" if self._path == "-" else self._path
        self.legacy = False
        """Whether some bytes were not UTF-8, and were taken as cp1252."""
        try:
            "".encode(encoding or "utf-8")
        except (LookupError, ValueError):
            raise InputError(f"--encoding {encoding} is unknown: use a name like utf-8 or cp1251.") from None

    def __iter__(self) -> Iterator[str]:
        lines, rest = 0, ""
        for text in self._decoded():
            text = rest + text
            # Only the first line can be too long, since the others lie within one block.
            if len(text) > MAX_LINE_LENGTH and "\n" not in text[: MAX_LINE_LENGTH + 1]:
                raise InputError(
                    f"Line {lines + 1} of {self.name} is over {MAX_LINE_LENGTH:,} characters long: "
                    "save the recording with one sample to a line."
                )
            whole, end, rest = text.rpartition("\n")
            if end:
                lines += whole.count("\n") + 1
                if lines > MAX_LINES:
                    raise InputError(f"{self.name} has over {MAX_LINES:,} lines: split it.")
                yield whole + end
        if rest:
            yield rest

    def _decoded(self) -> Iterator[str]:
        decoder = None
        try:
            for data in self._bytes():
                decoder = decoder or io.IncrementalNewlineDecoder(self._decoder(data), translate=True)
                text = decoder.decode(data, final=not data)
                if not text.isascii() and _UNDECODED.search(text):
                    self.legacy, text = True, text.translate(_LEGACY)
                yield _DEBRIS.sub("", text) if any(mark in text for mark in "\x1b\0\x1a\ufeff") else text
        except UnicodeError:
            raise InputError(f"{self.name} is not {self._encoding} text: try another --encoding.") from None

    def _decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        for mark, what in _NOT_TEXT.items():
            if start.startswith(mark):
                raise InputError(f"{self.name} is {what}.")
        encoding = self._encoding or next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if not encoding:
            even, odd = start[:400:2].count(0), start[1:400:2].count(0)
            if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
                encoding = "utf-16-le" if odd > even else "utf-16-be"
            elif len(re.findall(b"[\x01-\x08\x0e-\x19]", start)) > 4 + len(start) / 50:
                raise InputError(f"{self.name} is not text: export the recording as CSV.")
        return codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "surrogateescape")

    def _bytes(self) -> Iterator[bytes]:
        """The file in blocks. The last is empty, which tells the decoder to finish."""
        piped = self._path == "-"
        if piped and (sys.stdin is None or sys.stdin.isatty()):
            raise InputError("Nothing is piped to standard input: name a file in place of -.")
        try:
            with nullcontext(sys.stdin.buffer) if piped else open(self._path, "rb") as file:
                size, done, data = 0 if piped else os.fstat(file.fileno()).st_size, 0, b"-"
                while data:
                    data = file.read(_BLOCK_BYTES)
                    done += len(data)
                    if max(size, done) > MAX_BYTES:
                        raise InputError(f"{self.name} is over {MAX_BYTES / 2**30:g} GiB: split it.")
                    if self._progress:
                        self._progress(done, size)
                    yield data
        except OSError as error:
            raise InputError(f"Cannot read {self.name}: {error.strerror}. Check the name.") from None
