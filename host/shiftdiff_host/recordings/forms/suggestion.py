"""Suggests a `--line` option for the error message when a log's format is not recognised.

The option takes a template: a line of the log with its values replaced by fields, like `T={temp} C`.
"""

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
    """The line numbers of the log's data lines, which a good --line pattern should match. The suggested
    patterns are modelled on the first line in this list."""
    templates: list[str]
    """Suggested patterns for the --line option, such as `T={temp} C`, the most specific first."""
    columns: list[str]
    """The names of the patterns' numeric fields (`temp` in `T={temp} C`), which the user could filter."""


def suggest(lines: list[str], wanted: str) -> Suggestion | None:
    """Suggest patterns for the --line option, such as `T={v1} C` for a log whose `lines` are like `T=21.5 C`.

    The lines are grouped by their sequence of words, numbers and punctuation, and the patterns describe the
    largest group that has numbers. `wanted` is the column name that the user asked for. If 3 or more lines
    have that name before a number, only those lines are grouped. Returns None if no line has a number.
    """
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
    # A field of a --line pattern ends where the text after it first appears. In `{time} {v1}` that text is a
    # space, so `{time}` would capture only the date of `2024-03-15 12:00:01`. Therefore also offer `{date}
    # {time} {v1}`, which captures both halves.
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
    """Whether two tokenised log lines probably come from the same print statement, despite differing.

    True if `line` contains at least two thirds of the distinct words in `model`, and has more than half as
    many numbers as `model` has.
    """
    own, usual = ({text for kind, text in each if kind in ("word", "label")} for each in (line, model))
    numbers, usual_numbers = (sum(kind == "number" for kind, _ in each) for each in (line, model))
    return 2 * numbers > usual_numbers and (3 * len(own & usual) >= 2 * len(usual) > 0 or own == usual)


def _template(lines: list[list[Token]], wanted: str) -> tuple[list[str], list[str]]:
    """Build a --line pattern, such as `{time} T={v1}`, that matches all these tokenised lines.

    Every line has the same sequence of words, numbers and punctuation marks. A token whose text varies
    between lines becomes a named field. The number after the word `wanted`, the user's column name, gets that
    name. Returns the pattern in pieces, one per token, and the names of its numeric fields.
    """
    parts: list[str] = []
    columns: list[str] = []
    other_names = (f"v{number}" for number in count(1))
    follows_field = follows_label = False
    for column in zip(*lines, strict=True):
        (kind, text), changes = column[0], len(set(column)) > 1
        # Two adjacent fields, as in `{v1}{v2}`, could not be told apart when matching a line. So the token
        # right after a field stays as literal text.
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
