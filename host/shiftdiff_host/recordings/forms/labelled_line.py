"""Takes apart one line of labelled values, such as `12:00:01.250 -> left: Speed = 1.5 m/s, load 20`."""

from __future__ import annotations

import re
from collections import Counter
from functools import lru_cache
from typing import Any, NamedTuple

from ..columns import KNOWN_UNIT
from ..sheet import POSITION, is_data
from ..times.stamp_formats import TO_SHAPE, stamp_in_line
from .keyed import HEADING, NUMBER, STAMP, WORDS, NamedCells, Node

# These patterns are matched against a copy of the line in which every digit is replaced by 0, so that lines
# that differ only in their digits can share one cached result. So the unit m3/h appears here as m0/h.
_WORD = r"[^\W\d](?:[\w.]|[-/](?=[^\W\d])){0,40}"
_NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
_UNIT = KNOWN_UNIT + r"(?:[0²³]?/\w{1,3})?(?:\^?[0²³])?"
_WORDS_BEFORE = rf"(?P<words>(?:{_WORD} ){{1,3}})?"
# Matches an index that is part of a label, like the 1 in `Temp 1: 20`. A `:` or `=` and a number must follow
# it, so the 1 in `Chan 1: Temp: 20` does not match, and is read as the value of `Chan`.
_INDEX = rf"(?: #?\d{{1,3}}(?= ?[:=] *{_NUMBER}))?"
_LABEL = rf"(?P<label>{_WORD}{_INDEX}(?: ?[(\[][^)\]]{{1,12}}[)\]])?)"
_NOT_ANOTHER_LABEL = rf"(?!{_WORD} ?[:=]|(?:{_WORD} +){{1,3}}{_NUMBER}(?! ?[:=]))"
_DECIMAL_COMMA = r"(?:,\d+(?![\w.:]))?"
# Matches a number that runs into the next label, as when a program prints `Pressure: 1013Humidity: 40`.
_RUN_INTO_A_LABEL = r"[-+]?[\d.:]*\d(?=[A-Z][a-z]{2}[\w ]{0,30}[:=])"
_VALUE = rf"{_NOT_ANOTHER_LABEL}(?P<value>{_RUN_INTO_A_LABEL}|[^\s,;|}}]+{_DECIMAL_COMMA})"
_AFTER_A_MARK = rf"[ \t]{{0,20}}(?P<mark>[:=]>?|->)(?!=)(?:[ \t]{{0,20}}{_VALUE})?"
_BARE_NUMBER = rf"{_RUN_INTO_A_LABEL}|{_NUMBER}{_DECIMAL_COMMA}(?:{_UNIT})?(?![\w.-])"
_WITH_NO_MARK = rf"(?:[ \t]{{1,20}}#?|,(?=[-\d])|\[(?=\d+\]))(?P<bare>{_BARE_NUMBER})"
# Matches a unit after a number, unless the word is itself followed by a value and so is the next label.
_UNIT_AFTER = rf"(?<=\d) {{1,3}}{_UNIT}(?![\w/(\[]| ?[:=]|(?<=[a-zA-Z]) +{_NUMBER})"
_PAIR = re.compile(
    rf"(?:(?<![\w.])|(?<=\d)(?=[A-Z][a-z]{{2}})){_WORDS_BEFORE}{_LABEL}[\"']?"
    rf"(?:{_AFTER_A_MARK}|{_WITH_NO_MARK})(?P<unit>{_UNIT_AFTER})?"
)
_LIST = re.compile(rf"[(\[]? *({_NUMBER}(?:[ ,\t]+(?!\d{{10}}){_NUMBER}(?![\w.:]))+)[)\]]?")
_ONE_NUMBER = re.compile(r"[-+]?(\d+,\d+|\d{1,3}(,\d{3})+(\.\d+)?|\d{1,3}(\.\d{3})+,\d+)")
# Unlabelled numbers at the start of a line: the uptime as ESP-IDF or Linux prints it, or any bare number.
_LEADING_NUMBERS = (
    ("uptime (ms)", re.compile(r"[\s>-]*[EWIDV] [(\[](\d+)[)\]]")),
    ("uptime (s)", re.compile(r"[\s>-]*\[ *(\d+\.\d+)\]")),
    (NUMBER, re.compile(r"[\s>-]*[(\[]? *(\d+(?:\.\d+)?(?: ?[mu]?s\b)?)(?![\w.-]|:\d)")),
)
_SINCE_1970 = re.compile(r"(?<![\w.])\d{10,19}(?:\.\d+)?(?![\w.])")
_LOG_LEVEL = re.compile(
    r"\b(?:TRACE|DEBUG|INFO|NOTICE|WARN(?:ING)?|ERROR|CRITICAL)\b(?!=):?|<(?:dbg|inf|wrn|err)>"
)
# Replaces each character of a timestamp, so that its spaces and colons are not taken as separators.
_HIDDEN = "\1"
# Up to 4 numbers after a label are one vector, like x, y, z or a quaternion. A longer list may be successive
# samples, so each of its numbers gets a row. Either way, the first 16 get a column each, such as `accel[0]`.
LONGEST_VECTOR, _MOST_NAMED_ENTRIES = 4, 16


class _Field(NamedTuple):
    label: slice | str
    value: slice
    more: tuple[slice, ...] = ()
    """Where the second and later numbers lie, if the value is a list."""


class _LineStructure(NamedTuple):
    """Where the labels and values lie in a line. Lines that differ only in their digits share this."""

    fields: list[tuple[Any, slice]]
    """A (label, value) pair for each field. The value is a slice of the line. So is the label, unless the
    line gives none, as for a timestamp: then it is a fixed column name."""
    lists: list[tuple[slice, list[slice]]]
    """Each label that is followed by several numbers, and those numbers."""
    words: list[slice]
    """The text that is neither a label nor a value."""
    has_data: bool
    has_marked_data: bool
    """Whether the line has a field like `name: 5` or `name=5`, whose value is a number or a timestamp."""


def has_marked_data(line: str) -> bool:
    return _structure_of(line.translate(TO_SHAPE)).has_marked_data


def without_pairs(line: str) -> str:
    return _PAIR.sub(lambda pair: "label" if pair["mark"] else pair[0], line)


def parse_line(line: str, shape: str | None = None) -> Node:
    """The labelled values of a line. `shape` is the line with all digits as 0, if the caller has it."""
    structure = _structure_of(shape or line.translate(TO_SHAPE))
    pairs = [(label if type(label) is str else line[label], line[value]) for label, value in structure.fields]
    children: list[Node] = []
    for label, entries in structure.lists:
        name, numbers = line[label], [line[entry] for entry in entries]
        pairs += [(f"{name}[{at}]", number) for at, number in enumerate(numbers[:_MOST_NAMED_ENTRIES])]
        if len(numbers) > LONGEST_VECTOR:
            children += [Node({name: number, POSITION: str(at)}) for at, number in enumerate(numbers)]
    cells = dict(pairs)
    if len(cells) < len(pairs):
        cells, children = _split_at_repeats(pairs)
    if structure.words:
        cells[WORDS if structure.has_data else HEADING] = " ".join([line[words] for words in structure.words])
    return Node(cells, children)


def _split_at_repeats(pairs: list[tuple[str, str]]) -> tuple[NamedCells, list[Node]]:
    """Split the (name, value) pairs of a line that repeats names, such as `t=5 ch=0 v=1 ch=1 v=7`.

    Returns the values whose name occurs once (`t`), and a child record for each repeated group (`ch`, `v`).
    """
    counts = Counter(name for name, _ in pairs)
    entries: list[NamedCells] = []
    for name, value in pairs:
        if counts[name] > 1:
            if not entries or name in entries[-1]:
                entries.append({POSITION: str(len(entries))})
            entries[-1][name] = value
    return {name: value for name, value in pairs if counts[name] == 1}, [Node(entry) for entry in entries]


@lru_cache(maxsize=4096)
def _structure_of(shape: str) -> _LineStructure:
    """Find the labels and values in a line whose digits are all 0. Each part is blanked out once found."""
    text = _LOG_LEVEL.sub(lambda level: " " * len(level[0]), shape[:2000]) + shape[2000:]
    fields: list[_Field] = []

    def cover(start: int, end: int, filler: str = " ") -> None:
        nonlocal text
        text = text[:start] + filler * (end - start) + text[end:]

    if stamp := stamp_in_line(shape[:2000]):
        is_labelled = re.search(r"[^\W\d][\w)\]\"']* *[:=] *[\"']?$", text[: stamp[0]])
        cover(*stamp, _HIDDEN if is_labelled else " ")
        fields += [] if is_labelled else [_Field(STAMP, slice(*stamp))]
    for name, pattern in _LEADING_NUMBERS:
        if found := pattern.match(text):
            fields.append(_Field(name, slice(*found.span(1))))
            cover(*found.span())
            break

    pairs, words, has_marked_data = _pairs(text)
    fields += pairs
    for start, end in words:
        if found := _SINCE_1970.search(text, start, end):  # InfluxDB and ROS write a Unix time with no label.
            fields.append(_Field(NUMBER, slice(*found.span())))
            cover(*found.span())
            break
    worded = (re.compile(r"\w(?:.*\w)?").search(text, start, end) for start, end in words)
    has_data = any(is_data(shape[field.value]) or _HIDDEN in text[field.value] for field in pairs)
    return _LineStructure(
        [(label, value) for label, value, more in fields if len(more) < LONGEST_VECTOR],
        [(label, [value, *more]) for label, value, more in fields if more and isinstance(label, slice)],
        [slice(*found.span()) for found in worded if found],
        has_data,
        has_marked_data,
    )


def _pairs(text: str) -> tuple[list[_Field], list[tuple[int, int]], bool]:
    """Find the `name: value` fields in a line.

    Returns the fields, the (start, end) of each stretch of other text, and whether any field has a `:` or an
    `=` followed by a number or a timestamp.
    """
    fields: list[_Field] = []
    words: list[tuple[int, int]] = []
    has_marked_data, done = False, 0
    while pair := _PAIR.search(text, done):
        label = _label(text, pair, fields)
        # `words` collects the spans of text that are not values or their labels. In `Gyro x: 1 y: 2`, the
        # leading `Gyro` is collected too, since it may distinguish this sensor's lines from `Accel x: 1 y:
        # 2`.
        words.append((done, pair.start("label") if pair["mark"] and not fields else label.start))
        if pair["value"] or pair["bare"]:
            field, done = _value(text, pair, label)
            value, is_indexed = text[field.value], re.search(r" #?0+$", pair["label"])
            has_marked_data |= bool(pair["mark"] and not is_indexed and (is_data(value) or _HIDDEN in value))
        # In `Sensor A:` with no value after the colon, read `Sensor` as the label and the letter as its
        # value.
        elif pair["words"] and label.start == pair.start() and len(pair["label"]) == 1:
            field, done = _Field(slice(label.start, label.stop - 2), slice(*pair.span("label"))), pair.end()
        else:  # A label with no value may be the name of a series, as in `left: speed=5`.
            field, done = _Field(label, slice(0, 0)), pair.end()
            words.append((label.start, label.stop))
        fields.append(field)
    return fields, [*words, (done, len(text))], has_marked_data


def _label(text: str, pair: re.Match[str], earlier: list[_Field]) -> slice:
    """Where the label of a matched `label: value` pair lies in `text`.

    A label may have several words, as in `Air temp: 20`. The earlier words are left out if they could be the
    previous value's unit, like `apples` in `n: 5 apples temp: 20`.
    """
    start, end = pair.span("label")
    if pair["label"] in ("is", "of"):
        if pair["words"]:  # In `Temperature is 20`, the label is the word before `is`.
            return slice(pair.start(), start - 1)
        if first_word := re.compile(rf"\b{_WORD}(?= for )").search(text, 0, min(start, 200)):
            return slice(*first_word.span())  # The first word of `Temperature for device 1 is: 20`.
    if not pair["words"]:
        return slice(start, end)
    before = text[max(0, pair.start() - 100) : pair.start()]
    labels = (text[field.label] for field in earlier[-50:] if isinstance(field.label, slice))
    takes_words = (
        not before.strip(" \t>[]-")
        or before.rstrip(" ").endswith((",", ";", "|", "\t"))
        or pair["label"] in ("C", "F")  # In `Temp C: 20`, the letter is only the label's unit.
        or any(label.rpartition(" ")[2] == pair["label"] for label in labels)
    )
    return slice(pair.start() if takes_words else start, end)


def _value(text: str, pair: re.Match[str], label: slice) -> tuple[_Field, int]:
    """The value or the list of numbers after a label, and where it ends."""
    start, end = pair.span("value" if pair["mark"] else "bare")
    listed = _LIST.match(text, start) if pair["mark"] else None
    if listed and (listed[0] != listed[1] or not _ONE_NUMBER.fullmatch(listed[1])):
        # Where spaces separate the numbers, a comma within one is its decimal mark.
        entry = re.compile(r"[^\s,]+(?:,\d+)?" if re.search(r"\d\s", listed[1]) else r"[^\s,]+")
        first, *more = (slice(*found.span()) for found in entry.finditer(text, *listed.span(1)))
        return _Field(label, first, tuple(more)), listed.end()
    start = end - len(text[start:end].lstrip("\"'(["))
    end = pair.end() if pair["unit"] else start + len(text[start:end].rstrip("\"')].>"))
    return _Field(label, slice(start, end)), pair.end()
