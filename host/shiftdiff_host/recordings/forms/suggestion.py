"""Makes `--line` templates from a file's own lines, to offer when the file is refused."""

from __future__ import annotations

import re
from collections import Counter
from dataclasses import dataclass
from itertools import count

from ..columns import named
from ..sheet import is_data
from ..times.stamp_formats import TO_SHAPE, stamp_in_line
from .template import single_spaced

_LONGEST_LINE = 300
_TOKEN = {
    mark: re.compile(
        rf"(?P<number>(?:(?<!\d)[-+])?(?:0x[\da-f]+|\d+(?:[{mark}]\d+)?(?:e[-+]?\d+)?))|(?P<word>[^\W\d]+)|.",
        re.IGNORECASE,
    )
    for mark in ".,"
}
_BETWEEN_CELLS = re.compile(r"(\s*[,;\t]\s*)")
Token = tuple[str, str]
"""A token's kind (`number`, `word`, `stamp` or `label`) and text. Punctuation is its own kind."""


@dataclass(frozen=True)
class Suggestion:
    lines: list[int]
    """The numbers of the lines that a template should match. The templates were made from the first."""
    templates: list[str]
    """The candidate --line templates, the most specific first."""
    columns: list[str]
    """The names of the templates' fields that hold changing numbers, and so could be the signal."""


def suggest(lines: list[str], wanted: str) -> Suggestion | None:
    """Templates for the commonest kind of line, or for lines where the word `wanted` precedes a number."""
    if described := described_rows(lines, wanted):
        return described
    short = {at: single_spaced(line) for at, line in enumerate(lines, 1) if len(line) <= _LONGEST_LINE}
    label = re.compile(rf"(?<![^\W\d_]){re.escape(wanted)}(?![^\W\d_])(?=.*\d)", re.IGNORECASE)
    labelled = {at: line for at, line in short.items() if wanted and label.search(line)}
    is_label = len(labelled) > 2
    chosen = labelled if is_label else short
    # Take the comma as the decimal mark if the text has a value like `t=1,5`, and has neither a
    # comma-separated list like `1,5,7` nor a number with a decimal point.
    text = "\n".join(chosen.values())
    is_comma = re.search(r"[ :=][-+]?\d+,\d", text) and not re.search(
        r"\d,-?\d+,|(?<![:\d.])\d+\.\d+(?![.\d])", text
    )
    pattern = _TOKEN["," if is_comma else "."]
    tokens = {at: _tokens(line, pattern, label if is_label else None) for at, line in chosen.items()}
    kinds = {at: tuple(kind for kind, _ in line) for at, line in tokens.items()}
    usual = Counter(line for line in kinds.values() if "number" in line).most_common(1)
    if not usual:
        return None
    alike = [at for at, line in kinds.items() if line == usual[0][0]]
    parts, columns = _template([tokens[at] for at in alike], wanted)
    kin = [at for at in tokens if kinds[at] != usual[0][0] and _is_akin(tokens[at], tokens[alike[0]])]
    templates = ["".join(parts)]
    if columns:  # Also offer a template that ignores the text after the last signal, since that may vary.
        end = parts.index("{" + (wanted if wanted in columns else columns[-1]) + "}") + 1
        templates += ["".join(parts[: end + 1]) + "{}"] if end < len(parts) else []
    # In `{time} {v1}`, the time field ends at the first space, which would cut `2024-03-15 12:00:01` in two.
    # So also offer each such template with `{date} {time}`.
    templates += [each.replace("{time} {", "{date} {time} {") for each in templates if "{time} {" in each]
    return Suggestion([*alike, *kin], templates, columns)


def described_rows(lines: list[str], wanted: str) -> Suggestion | None:
    """Suggest a --line template for a self-describing log that mixes several types of row.

    In such a log, a line like `FMT,7,TILT,Lean,Nod` declares that rows starting with `TILT` have the fields
    Lean and Nod. The template matches the type that has the field `wanted`. None if the log declares no such
    type.
    """
    rows = {at: _BETWEEN_CELLS.split(line.strip()) for at, line in enumerate(lines, 1) if wanted}
    by_type: dict[str, list[int]] = {}
    for at, row in rows.items():
        if not is_data(row[0]) and len(row) > 2 and is_data(row[2]):
            by_type.setdefault(row[0], []).append(at)
    for names in (row[::2] for row in rows.values() if wanted.casefold() in "".join(row).casefold()):
        types = [name for name in names[1:] if name and len(by_type.get(name, ())) > 2 and name != names[0]]
        if not types or not named(names[names.index(types[0]) + 1 :], wanted):
            continue
        parts = list(rows[by_type[types[0]][0]])
        own = names[names.index(types[0]) + 1 :][-(len(parts) // 2) :]
        if len(own) == len(parts) // 2 and (found := named(own, wanted)):
            own[found[0]] = wanted
            parts[2::2] = ("{" + name + "}" for name in own)
            return Suggestion(by_type[types[0]], [single_spaced("".join(parts))], [wanted])
    return None


def _tokens(line: str, pattern: re.Pattern[str], label: re.Pattern[str] | None = None) -> list[Token]:
    if label and (found := label.search(line)):
        kind, (start, end) = "label", found.span()
    elif stamp := stamp_in_line(line.translate(TO_SHAPE)):
        kind, (start, end) = "stamp", stamp
        # Leave brackets around the timestamp out of its field, so that they stay as literal text.
        start += 1 if line.startswith("[", start) else 0
        end -= 1 if line.endswith("]", 0, end) else 0
    else:
        return [(found.lastgroup or found[0], found[0]) for found in pattern.finditer(line)]
    return [*_tokens(line[:start], pattern), (kind, line[start:end]), *_tokens(line[end:], pattern)]


def _is_akin(line: list[Token], model: list[Token]) -> bool:
    """Whether `line` seems to be the same kind of log message as `model`, though their tokens differ.

    It must have at least two thirds of the words of `model`, and over half as many numbers.
    """
    own, usual = ({text for kind, text in each if kind in ("word", "label")} for each in (line, model))
    numbers, usual_numbers = (sum(kind == "number" for kind, _ in each) for each in (line, model))
    return 2 * numbers > usual_numbers and (3 * len(own & usual) >= 2 * len(usual) > 0 or own == usual)


def _template(lines: list[list[Token]], wanted: str) -> tuple[list[str], list[str]]:
    """Build a --line template that matches all these lines, which have the same sequence of token kinds.

    Returns the template's text for each token, and the names of its numeric fields. A token that varies
    between the lines becomes a named field, such as `{v1}` or `{time}`, so that the user can select it.
    """
    parts: list[str] = []
    columns: list[str] = []
    other_names = (f"v{number}" for number in count(1))
    follows_field = follows_label = False
    for column in zip(*lines, strict=True):
        (kind, text), changes = column[0], len(set(column)) > 1
        # A template needs literal text between two fields, so the token after a field is never a field.
        is_field = not follows_field and (kind in ("number", "stamp") or (changes and kind == "word"))
        if not is_field:
            parts.append(text.replace("{", "{{").replace("}", "}}"))
        elif kind == "number" and follows_label:
            parts.append("{" + wanted + "}")
            columns.append(wanted)
            follows_label = False
        elif kind == "stamp" and changes and "{time}" not in parts:
            parts.append("{time}")
        elif changes:
            name = next(other_names)
            parts.append("{" + name + "}")
            if kind == "number":
                columns.append(name)
        else:
            parts.append("{}")
        follows_field, follows_label = is_field, follows_label or kind == "label"
    return parts, columns
