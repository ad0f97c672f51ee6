"""When a file's format is not understood, suggests a `--line` pattern, such as `at {time}: {level} cm`."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from itertools import product

import numpy as np

from shiftdiff import InputError

from .columns import for_a_shell
from .forms.suggestion import suggest
from .forms.template import CUT_STAMP, Template
from .recording import Recording
from .series import INTERLEAVED
from .settings import ReadSettings
from .text_file import Text

_MOST_FIELDS_TRIED, _MOST_LINES_LOST = 8, 0.02


def offer_template(
    text: Text, settings: ReadSettings, read: Callable[[Text, ReadSettings], list[Recording]]
) -> str:
    """Advice to append to the error for a file that could not be parsed, or "" if there is none.

    It quotes a line of the file and suggests a --line template for it: a pattern with named fields, such as
    `at {time}: {level} cm`. The template must match 98% of the similar lines at the start of the file, and a
    trial read of that start with the function `read` must succeed.
    """
    wanted = next((name for name in settings.columns if not name.isdigit()), "")
    if text.is_binary_workbook() or not (found := suggest(text.head, wanted)):
        return ""
    quoted = f"\nLine {found.lines[0]} is: {text.head[found.lines[0] - 1].strip()}"
    columns = [wanted] if wanted in found.columns else found.columns[-_MOST_FIELDS_TRIED:]
    lines = [text.head[at - 1] for at in found.lines]
    templates = [template for template in found.templates if _matches(template, lines)]
    for template, time in product(templates, (settings.time, "none")):
        firsts, has_times = {}, False
        for column in columns:
            with suppress(InputError):
                (tried,) = read(text.start(), replace(settings, columns=[column], time=time, line=template))
                # Do not suggest this column as the signal if the trial read warned that its values seem to
                # come from several sensors in turn, or that the --line pattern cuts a timestamp short.
                if not any(INTERLEAVED in note or CUT_STAMP in note for note in tried.notes):
                    firsts[column] = tried.values[np.argmin(np.isnan(tried.values))]
                    has_times = tried.times is not None
        if firsts:
            # Suggest the last usable field of the line as the signal, since a time or a row number tends to
            # come first. `firsts` maps each usable field's name to its first value.
            column, first = firsts.popitem()
            others = ", ".join(f"{name} for {value:.12g}" for name, value in firsts.items())
            purpose = f"To read such lines, with {first:.12g} as the first value"
            if others:
                purpose += f" (or --column {others})"
            if not has_times:
                purpose += " and no times"
            if settings.columns and settings.columns != [column]:
                purpose += ", in place of your --column"
            options = f"--line {for_a_shell(template)} --column {for_a_shell(column)}"
            return f"{quoted}\n{purpose}: {options}{' --time none' if time != settings.time else ''}"
    return f"{quoted}\nName the word before the signal with --column, or describe such lines with --line."


def _matches(template: str, lines: list[str]) -> bool:
    with suppress(InputError):
        return bool(
            np.mean([cells is None for cells in map(Template(template).cells, lines)]) <= _MOST_LINES_LOST
        )
    return False
