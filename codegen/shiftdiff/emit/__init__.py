"""From a plan to a MicroPython module, as source or as a .mpy, or to a C header."""

from .c import C_MARK, generate_header, source_type
from .header import MARK
from .known_answer import SELF_TEST_BEGINS, SELF_TEST_ENDS
from .module import KERNELS, checked_kernel, generate, kernels_for, runtime_modules
from .module_name import check_module_name
from .mpy import MPY_MARK, compile_mpy, mpy_version

__all__ = [
    "C_MARK",
    "KERNELS",
    "MARK",
    "MPY_MARK",
    "SELF_TEST_BEGINS",
    "SELF_TEST_ENDS",
    "check_module_name",
    "checked_kernel",
    "compile_mpy",
    "generate",
    "generate_header",
    "kernels_for",
    "mpy_version",
    "runtime_modules",
    "source_type",
]
