"""Makes a `--line` template from a file's own lines, to offer when the file is refused."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import count

from ..times.spelling import TO_SHAPE, stamp_in_line
from .template import single_spaced

_LONGEST_LINE = 300
_TOKEN = re.compile(
    r"(?P<number>(?<![^\W\d])[-+]?(?:0x[\da-f]+|\d+(?:\.\d+)?(?:e[-+]?\d+)?))|(?P<word>[^\W\d]+\d*)|.",
    re.IGNORECASE,
)
Token = tuple[str, str]
"""Its kind and its text. A mark, such as a comma, is a kind of its own."""


@dataclass(frozen=True)
class Suggestion:
    line: int
    """The number of the line that it was made from."""
    template: str
    columns: list[str]
    """The fields that hold changing numbers."""


def suggest(lines: list[str], wanted: str) -> Suggestion | None:
    """A template for the commonest kind of line. If `wanted` labels a number on many lines, it names that."""
    short = {at: single_spaced(line) for at, line in enumerate(lines, 1) if len(line) <= _LONGEST_LINE}
    label = re.compile(rf"(?<![^\W\d_]){re.escape(wanted)}(?![^\W\d_])(?=.*\d)", re.IGNORECASE)
    labelled = {at: line for at, line in short.items() if wanted and label.search(line)}
    is_label = len(labelled) > 2
    tokens = {
        at: _tokens(line, label if is_label else None)
        for at, line in (labelled if is_label else short).items()
    }
    kinds = {at: tuple(kind for kind, _ in line) for at, line in tokens.items()}
    usual = Counter(line for line in kinds.values() if "number" in line).most_common(1)
    if not usual:
        return None
    alike = [at for at, line in kinds.items() if line == usual[0][0]]
    return Suggestion(alike[0], *_template([tokens[at] for at in alike], wanted))


def _tokens(line: str, label: re.Pattern[str] | None) -> list[Token]:
    if label and (found := label.search(line)):
        kind, (start, end) = "label", found.span()
    elif stamp := stamp_in_line(line.translate(TO_SHAPE)):
        kind, (start, end) = "stamp", stamp
        # Brackets belong to the line, and not to its time.
        start, end = start + line.startswith("[", start), end - line.endswith("]", 0, end)
    else:
        return [(found.lastgroup or found[0], found[0]) for found in _TOKEN.finditer(line)]
    return [*_tokens(line[:start], None), (kind, line[start:end]), *_tokens(line[end:], None)]


def _template(lines: list[list[Token]], wanted: str) -> tuple[str, list[str]]:
    """What changes from line to line gets a name: it may be a signal, a time or the label of a series."""
    template, other_names = "", (f"v{number}" for number in count(1))
    columns: list[str] = []
    follows_field = follows_label = False
    for column in zip(*lines, strict=True):
        (kind, text), changes = column[0], len(set(column)) > 1
        # Two fields cannot stand side by side, so what follows one is kept as text.
        is_field = not follows_field and (kind in ("number", "stamp") or (changes and kind == "word"))
        if not is_field:
            template += text.replace("{", "{{").replace("}", "}}")
        elif kind == "number" and follows_label:
            template += "{" + wanted + "}"
            columns.append(wanted)
            follows_label = False
        elif kind == "stamp" and changes and "{time}" not in template:
            template += "{time}"
        elif changes:
            name = next(other_names)
            template += "{" + name + "}"
            columns += [name] * (kind == "number")
        else:
            template += "{}"
        follows_field, follows_label = is_field, follows_label or kind == "label"
    return template, columns
