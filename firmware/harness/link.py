# The board's end of the checked link. The host sends each command as
#     _tx(eval(_rx(number, checksum, b"code")))        or with exec, or as _tx(*eval(...))
# so damaged code never runs, and code that is sent again runs only once.
# The calls sit side by side, not nested, because the micro:bit has little stack.
from gc import collect

_number = _reply = None


def _sum(data: bytes) -> int:
    return int.from_bytes(data, "little") % 1073741789


def _rx(number: int, checksum: int, code: bytes) -> bytes:
    global _number, _reply
    if _sum(code) + number != checksum:
        raise ValueError("damaged")
    if number == _number:
        _reply = _reply or "!"  # it began, and did not end
        return b"'0'"  # harmless in each form
    _number = number
    _reply = None
    collect()  # so that what lasts lies low in a small heap, and leaves the parser room
    return code


def _tx(value: object) -> None:
    global _reply
    if _reply is None:
        _reply = "=" + repr(value)
    print("<~", _number, _sum(bytes(_reply, "utf8")) + _number, _reply, "~>")
    collect()
