"""The comment in which a C header holds its table, as JSON."""

from __future__ import annotations

import json
import os
import re
from typing import Any

from ..errors import InputError

HEADER_FORMAT = 1
"""It covers the comment, and the names and types that the header offers. The table has its own format."""
_MARK = "/* shiftdiff reads this back, for --table and verify:"
_WIDTH = 100


def table_comment(table: dict[str, Any], name: str) -> str:
    stored = {"header_format": HEADER_FORMAT, "name": name, **table}
    lines = [""]
    # An indent of 0 puts each item on a line, which shows where the text may be folded.
    for item in json.dumps(stored, indent=0).splitlines():
        item = re.sub(r"[*?]", lambda found: f"\\u{ord(found[0]):04x}", item)  # nothing may end the comment
        if lines[-1] and len(lines[-1]) + len(item) >= _WIDTH - 3:
            lines.append("")
        lines[-1] += item + " " * item.endswith(",")
    return "\n".join([_MARK, *(f"   {line}".rstrip() for line in lines), "*/"])


def is_header(path: object) -> bool:
    return isinstance(path, str | os.PathLike) and os.fsdecode(path).endswith(".h")


def stored_in_header(text: str, origin: str) -> dict[str, Any]:
    """The table's JSON, and the `name` that begins the header's names."""
    try:
        stored = dict(json.loads(text.rpartition(_MARK)[2].partition("*/")[0]))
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
