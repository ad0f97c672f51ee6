# Makes a real module from source that is in memory, and writes nothing to the flash.
#
# Only an import can create a module object. So this mounts a file system that holds one empty file,
# imports that, and then runs the source in the empty module. A board that cannot mount a file system,
# or has no compile(), gets None, and the host then loads the module through a file.
import io
import os
import sys

from micropython import const

_BLANK = "_sd_blank"
_REGULAR_FILE = const(0x8000)
_ENOENT = const(2)


class _OneEmptyFile:
    def mount(self, readonly: bool, mkfs: bool) -> None:
        pass

    def umount(self) -> None:
        pass

    def stat(self, path: str) -> tuple:
        if not path.endswith(_BLANK + ".py"):
            raise OSError(_ENOENT)
        return (_REGULAR_FILE,) + (0,) * 9

    def open(self, path: str, mode: str) -> object:
        return io.BytesIO()


def _blank_module() -> object:
    vfs = os if hasattr(os, "mount") else __import__("vfs")
    folder = "/" + _BLANK
    vfs.mount(_OneEmptyFile(), folder)
    sys.path.insert(0, folder)
    try:
        __import__(_BLANK)
        return sys.modules.pop(_BLANK)
    finally:
        sys.path.remove(folder)
        vfs.umount(folder)


def make_module(name: str, source: bytes) -> object:
    try:
        compile_source = compile
        module = _blank_module()
        names = module.__dict__
    except (AttributeError, ImportError, NameError):
        return None
    names["__name__"] = name
    names["__file__"] = name + ".py"
    exec(compile_source(source, name + ".py", "exec"), names)
    return module
