"""Decodes a file into blocks of whole lines, and enforces the limits on its size."""

from __future__ import annotations

import codecs
import io
import os
import re
import sys
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import nullcontext
from copy import copy
from functools import cached_property
from itertools import chain

from shiftdiff import InputError

MAX_BYTES = 1 << 30
MAX_LINES = 20_000_000
MAX_LINE_LENGTH = 100_000
MAX_RECORD_LENGTH = 50_000_000
"""The most characters in one JSON value, or one line of JSON, since it is held in memory whole."""
HEAD_LINES, _HEAD_CHARACTERS = 2000, 1 << 20
_BLOCK_BYTES = 1 << 16

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_WORKBOOK_MARKS, _GZIP_MARK = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"), b"\x1f\x8b"
# Characters to delete: terminal colour codes, the padding of a preallocated file or of erased flash, and
# byte-order marks left where files were joined.
_DEBRIS = re.compile("\x1b\\[[0-9;]*[A-Za-z]|[\0\x1a\ufeff]+|\udcff{2,}")
_LEGACY = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")


class Lines:
    """A stream of text that is read only once, but whose start is buffered for detecting its format."""

    def __init__(self, blocks: Iterable[str]) -> None:
        """Each block holds whole lines. It ends in a newline, unless it is the last and the text does not."""
        self._rest = iter(blocks)

    @cached_property
    def _start(self) -> list[str]:
        blocks, lines, size = [], 0, 0
        for block in self._rest:
            blocks.append(block)
            lines, size = lines + block.count("\n"), size + len(block)
            if lines >= HEAD_LINES or size > _HEAD_CHARACTERS:
                break
        return blocks

    @cached_property
    def head(self) -> list[str]:
        """The first 2,000 lines (`HEAD_LINES`), or fewer if they run past about a million characters."""
        return "".join(self._start).split("\n")[:HEAD_LINES]

    def extend_start(self, characters: int) -> None:
        """Buffer about this many more characters of the start, if there are any."""
        start = self._start
        for block in self._rest:
            start.append(block)
            if (characters := characters - len(block)) < 0:
                return

    def blocks(self, start_only: bool = False) -> Iterator[str]:
        return iter(self._start) if start_only else chain(self._start, self._rest)


class Text(Lines):
    """The lines of a file, or of standard input if the path is `-`."""

    def __init__(self, path: str, encoding: str | None, progress: Callable[[int, int], None] | None) -> None:
        super().__init__(self._whole_lines())
        self._path, self._encoding, self._progress = path, encoding, progress
        self._bytes = self._read_bytes()
        self.name = "standard input" if path == "-" else path
        self.legacy = False
        """Whether some bytes were not UTF-8, and were taken as cp1252."""
        try:
            "".encode("utf-8" if encoding is None else encoding)
        except (LookupError, ValueError, TypeError):
            raise InputError(f"--encoding {encoding} is unknown: use a name like utf-8 or cp1251.") from None

    @cached_property
    def _first_bytes(self) -> bytes:
        return next(self._bytes)

    def start(self) -> Text:
        """A copy that holds only the buffered start of the file, and so can be read repeatedly."""
        start = copy(self)
        start._rest, start._start = iter(()), list(self._start)
        return start

    def close(self) -> None:
        """Close the file, which is still open if reading stopped before its end."""
        self._bytes.close()

    def byte_blocks(self) -> Iterator[bytes]:
        return chain([self._first_bytes], self._bytes)

    def is_binary_workbook(self) -> bool:
        return self._first_bytes.startswith(_WORKBOOK_MARKS)

    @property
    def has_long_lines(self) -> bool:
        return max(map(len, self.head)) > MAX_LINE_LENGTH

    def refuse_long_lines(self) -> None:
        """Raise an error if one of the file's first lines is longer than `MAX_LINE_LENGTH`.

        Decoding allows far longer lines in a file that starts with `{` or `[`, in case it is JSON. This check
        applies the normal limit to a file that is to be parsed as something else.
        """
        for number, line in enumerate(self.head, 1):
            if len(line) > MAX_LINE_LENGTH:
                raise self._too_long(number, MAX_LINE_LENGTH)

    def _too_long(self, line: int, limit: int) -> InputError:
        return InputError(
            f"Line {line} of {self.name} is over {limit:,} characters long: "
            "save the recording with one sample to a line."
        )

    def _whole_lines(self) -> Iterator[str]:
        lines, limit = 0, 0
        unfinished: list[str] = []
        for text in self._decoded():
            if not limit and text.strip():
                limit = MAX_RECORD_LENGTH if text.lstrip()[0] in "{[" else MAX_LINE_LENGTH
            # Check only the line that continues from earlier blocks. Any line that lies wholly within this
            # block is short enough, since a block (64 KiB) is smaller than the limit on line length.
            if sum(map(len, unfinished)) + len(text.partition("\n")[0]) > (limit or MAX_LINE_LENGTH):
                raise self._too_long(lines + 1, limit or MAX_LINE_LENGTH)
            whole, end, rest = text.rpartition("\n")
            if end:
                lines += whole.count("\n") + 1
                if lines > MAX_LINES:
                    raise InputError(f"{self.name} has over {MAX_LINES:,} lines: split it.")
                yield "".join([*unfinished, whole, end])
                unfinished = []
            unfinished.append(rest)
        if last := "".join(unfinished):
            yield last

    def _decoded(self) -> Iterator[str]:
        decoder = None
        try:
            for data in self.byte_blocks():
                decoder = decoder or io.IncrementalNewlineDecoder(self._decoder(data), translate=True)
                text = decoder.decode(data, final=not data)
                if any(mark in text for mark in "\x1b\0\x1a\ufeff\udcff"):
                    text = _DEBRIS.sub("", text)
                if not text.isascii() and _UNDECODED.search(text):
                    self.legacy, text = True, text.translate(_LEGACY)
                yield text
        except UnicodeError:
            raise InputError(f"{self.name} is not {self._encoding} text: try another --encoding.") from None

    def _decoder(self, start: bytes) -> codecs.IncrementalDecoder:
        if start.startswith(_GZIP_MARK):
            raise InputError(
                f"{self.name} is compressed: unpack it, or pipe it through zcat and name the file -."
            )
        encoding = self._encoding or next((name for mark, name in _MARKS if start.startswith(mark)), None)
        if not encoding:
            even, odd = start[:400:2].count(0), start[1:400:2].count(0)
            if max(even, odd) > len(start[:400]) / 4 > 4 * min(even, odd):
                encoding = "utf-16-le" if odd > even else "utf-16-be"
            elif len(re.findall(b"[\x01-\x08\x0e-\x19]", start)) > 4 + len(start) / 50:
                raise InputError(f"{self.name} is not text: export the recording as CSV.")
        return codecs.getincrementaldecoder(encoding or "utf-8")("replace" if encoding else "surrogateescape")

    def _read_bytes(self) -> Generator[bytes, None, None]:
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
