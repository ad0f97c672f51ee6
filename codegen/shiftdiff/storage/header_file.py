"""The comment in which a C header holds its table, as JSON."""

from __future__ import annotations

import json
import os
import re
from typing import Any

from ..errors import InputError

HEADER_FORMAT = 1
"""It covers the comment, and the names and types that the header offers. The table has its own format."""
_MARK = "shiftdiff reads this back, for --table and verify:"
# The table is stored as JSON in a C comment, with these characters as \u escapes: * and ?, which could end
# the comment, and the second of two spaces or slashes, which a code formatter might add or remove.
_ESCAPED = re.compile(r"[*?]|(?<= ) |(?<=/)/")
_WIDTH = 100


def table_comment(table: dict[str, Any], name: str) -> str:
    stored = {"header_format": HEADER_FORMAT, "name": name, **table}
    lines = [""]
    # An indent of 0 puts each item on a line, which shows where the text may be folded.
    for item in json.dumps(stored, indent=0).splitlines():
        item = _ESCAPED.sub(lambda found: f"\\u{ord(found[0]):04x}", item)
        if lines[-1] and len(lines[-1]) + len(item) >= _WIDTH - 3:
            lines.append("")
        lines[-1] += f"{item} " if item.endswith(",") else item
    return "\n".join([f"/* {_MARK}", *(f"   {line}".rstrip() for line in lines), "*/"])


def is_header(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.fsdecode(path).endswith((".h", ".hpp"))


def stored_in_header(text: str, origin: str) -> dict[str, Any]:
    """The table's JSON, and the `name` that begins the header's names."""
    try:
        after_mark = _unfolded(text).rpartition(_MARK)[2]
        stored = dict(json.JSONDecoder().raw_decode(after_mark.lstrip())[0])
        version, name = stored["header_format"], stored["name"]
    except (KeyError, TypeError, ValueError, RecursionError):
        version = name = None
    if version not in (None, HEADER_FORMAT):
        raise InputError(
            f"{origin} has header format {version!r:.20}, and this shiftdiff reads {HEADER_FORMAT}: "
            "upgrade it."
        )
    if not (version and isinstance(name, str) and re.fullmatch(r"[A-Za-z]\w*", name, re.ASCII)):
        raise InputError(
            f"{origin} lacks the comment that holds its table, or that comment is damaged. "
            "Make it again with shiftdiff generate."
        )
    return stored


def _unfolded(text: str) -> str:
    """The text as one line, without the * or // that a code formatter may put on a comment's lines."""
    lines = (re.sub(r"^(\*+|//+)", "", line.strip()).strip() for line in text.splitlines())
    return " ".join(filter(None, lines))
