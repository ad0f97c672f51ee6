"""Getting modules into a board's memory, and leaving its files as they were."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property

from .commands import ROOMY_BYTES, Commands
from .file_system import SCRATCH, FileSystem
from .firmware_files import compact, harness_source
from .imports import imported_names, redirect_imports
from .link.channel import CommandChannel
from .shrinking import without_self_test

_HEAP_PER_SOURCE_BYTE = 6  # What it takes to hold a module's text and compile it.
# What the link and the file system leave in the board's main module.
_OUR_NAMES = {"__name__", "gc", "os", "sys", "collect", "_number", "_reply", "_sum", "_rx", "_tx", "_f"}


def is_mpy(data: bytes) -> bool:
    """Whether a module is compiled. A .mpy begins with "M" and a version number, which is no character."""
    return data[:1] == b"M" and data[1:2] < b"\t"


class Loader:
    def __init__(self, board: Commands, files: FileSystem, channel: CommandChannel) -> None:
        self._board = board
        self._files = files
        self._channel = channel
        self._scratch_modules = 0
        self._stored_as: dict[str, str] = {}
        """For each module that was loaded through a temporary file, the name that the board knows it by."""

    def load(self, name: str, data: bytes) -> None:
        """Make a module from source or from a .mpy, and bind it to `name` in the board's main module."""
        board = self._board
        # Loading in memory spares the flash of a board that is tested all day.
        fits = not is_mpy(data) and board.free_bytes() > ROOMY_BYTES + _HEAP_PER_SOURCE_BYTE * len(data)
        if not (fits and self._load_in_memory(name, data)):
            if not is_mpy(data) and not self._has_sys_modules:
                data = redirect_imports(data, self._stored_as)
                if files := self._files_imported_by(data):
                    # Under the link, a micro:bit's stack is too small for one import inside another.
                    if self._is_fresh():
                        return self._load_on_an_empty_heap(
                            {**{file: file for file in files}, name: data}, b""
                        )
                    for file in files:
                        board.exec(f"__import__({file!r})")
            with self._files.removing_scratch():
                board.exec(f"gc.collect();import {self._write_scratch_module(name, data)} as {name}")
        if self._has_sys_modules:
            board.exec(f"sys.modules[{name!r}]={name};{name}.__name__={name!r}")

    def restart(self, modules: Mapping[str, bytes | str] | None, harness: str | None) -> None:
        """See `Board.restart`."""
        self._channel.restart()
        self._scratch_modules = 0
        self._stored_as.clear()
        harness_code = harness_source(harness) if harness else b""
        if modules is not None and self._board.free_bytes() < ROOMY_BYTES:
            self._load_on_an_empty_heap(modules, harness_code)
            return
        for name, content in {**(modules or {}), **({"_v": harness_code} if harness else {})}.items():
            if isinstance(content, str):
                self._board.exec(f"import {content} as {name}")
            else:
                self.load(name, content)

    @cached_property
    def _has_sys_modules(self) -> bool:
        return bool(self._board.eval("'modules' in dir(sys)"))

    def _files_imported_by(self, source: bytes) -> list[str]:
        """The runtime comes first, as a small heap can compile it only while that is in one piece."""
        present = self._files.names()
        files = [name for name in imported_names(source) if f"{name}.py" in present]
        return sorted(files, key=lambda name: name != "shiftdiff_filter")

    def _is_fresh(self) -> bool:
        """Whether the board holds no names but the link's, so that a soft reset would lose nothing."""
        return set(self._board.eval("dir()")) <= _OUR_NAMES

    def _load_in_memory(self, name: str, source: bytes) -> bool:
        """Return whether the board was able to."""
        board = self._board
        with board.afterwards("_d=_g=None"):
            board.exec(f"_d=bytearray();_g={{}};exec({harness_source('make_module')!r},_g)")
            for piece in board.pieces(source):
                board.exec(f"_d.extend({piece!r})")
            board.exec(f"{name}=_g['make_module']({name!r},bytes(_d))")
        return bool(board.eval(f"{name} is not None"))

    def _load_on_an_empty_heap(self, modules: Mapping[str, bytes | str], harness_code: bytes) -> None:
        """Write the modules to files, soft-reset, and import them before anything else has used the heap.

        The board's end of the link goes into the harness's module, which saves the heap one more import.
        """
        with self._files.removing_scratch():
            stored_as = {
                name: content
                if isinstance(content, str)
                else self._write_scratch_module(name, without_self_test(content))
                for name, content in {**modules, "_v": harness_source("link") + harness_code}.items()
            }
            self._channel.restart_importing(stored_as, link_module=stored_as["_v"])

    def _write_scratch_module(self, name: str, data: bytes) -> str:
        """Write a temporary file, and return the name to import it by."""
        self._scratch_modules += 1
        module = f"{SCRATCH}{self._scratch_modules}"
        self._stored_as[name] = module
        self._channel.file_names[f"{module}.py"] = f"{name}.py"
        if is_mpy(data):
            self._files.write(f"{module}.mpy", data)
        else:
            self._files.write(f"{module}.py", compact(data))
        return module
