# The board's end of the checked link. The host's end is shiftdiff_host/boards/link/channel.py.
#
# The host numbers its commands, and sends each one to the raw REPL in one of these forms:
#     _tx(exec(_rx(number, checksum, b"code")))
#     _tx(eval(_rx(number, checksum, b"code")))
#     _tx(*eval(_rx(number, checksum, b"code")))      for a generator that yields one value
# It usually puts a `try` around that, to print a SystemExit which would otherwise reset the board.
#
# _rx (receive) refuses damaged code, and does not let a command that is sent twice run twice.
# _tx (transmit) prints the reply as a frame:  <~ number checksum reply ~>
# The reply is "=" and the repr of the value, or "!" if the command raised an exception.
#
# _rx returns before the code runs, and _tx is called after it. So neither takes stack from the code,
# which matters on the micro:bit, where calls nest only five deep.
from gc import collect

_number = None  # Of the latest command.
_reply = None  # To that command. It is kept in case the host has to ask again.


def _sum(data: bytes) -> int:
    return int.from_bytes(data, "little") % 1073741789


def _rx(number: int, checksum: int, code: bytes) -> bytes:
    global _number, _reply
    if _sum(code) + number != checksum:
        raise ValueError("damaged")
    if number == _number:
        # The command has run before. If it left no reply, then it raised an exception.
        _reply = _reply or "!"
        return b"'0'"  # Code that does nothing, and is valid in all three forms.
    _number = number
    _reply = None
    # Collecting first puts long-lived objects low in a small heap, which leaves the parser a large gap.
    collect()
    return code


def _tx(value: object) -> None:
    global _reply
    if _reply is None:
        collect()  # The reply is kept, so it must not land in the middle of the gap that the parser needs.
        _reply = "=" + repr(value).replace("\n", " ")  # A frame is one line.
    print("<~", _number, _sum(bytes(_reply, "utf8")) + _number, _reply, "~>")
    collect()
