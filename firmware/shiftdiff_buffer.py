# shiftdiff extra: process(src, dst) for a table made with --buffer or --stride, on any kernel.
# A kernel reads src in place and trusts the count that it is given, so every check is made here.
from micropython import const

# The items of `known`, which is all that process needs on its quick path.
_SRC = const(0)  # the last pair of buffers that passed _check
_DST = const(1)
_OTHER_SRC = const(2)  # the pair before them, for double buffering
_OTHER_DST = const(3)
_SPACING = const(4)  # how far apart the samples are in src, in its own items
_ROUND_UP = const(5)  # added to len(src), so that a last sample with no gap after it is counted
_FILTER = const(6)

_ADDRESS = const(-2)  # given in place of a count, it has the thumb kernel return its first argument's address

len = len  # a global is found sooner than a built-in


def attach(f: object) -> None:
    width = 2 if f.table.BUFFER in ("i16le", "i16be") else 1  # items of src in a sample
    spacing = width * f.table.STRIDE
    known = [None, None, None, None, spacing, spacing - width, f]

    # Default arguments are quicker than a closure. One more variable would put the frame on the heap.
    def process(
        src: object, dst: object, _known: list = known, _block: object = f._block, _state: object = f._s
    ) -> int:
        count = (len(src) + _known[_ROUND_UP]) // _known[_SPACING]
        if len(dst) < count or not (
            (src is _known[_SRC] and dst is _known[_DST])
            or (src is _known[_OTHER_SRC] and dst is _known[_OTHER_DST])
        ):
            _check(_known, src, dst, count)
        return _block(_state, src, dst, count)

    f.process = process


def _check(known: list, src: object, dst: object, count: int) -> None:
    f = known[_FILTER]
    if len(dst) * f.table.DECIMATE < count:
        raise ValueError("dst is too short")
    for at in range(_SRC, _SPACING, 2):
        if not count or (src is known[at] and dst is known[at + 1]):
            return
    f._check(dst, dst)

    # Only the text of a slice shows what kind of buffer it is.
    code, size = {"i32": ("i", 4), "i16": ("h", 2), "u16": ("H", 2)}.get(f.table.BUFFER, ("B", 1))
    one = src[:1]
    if type(one) in (bytes, bytearray):
        # The micro:bit hands machine code the address of a bytes object itself, and not that of its data.
        right = size == 1 and not (f.table.KERNEL == "thumb" and f._block(src, 0, 0, _ADDRESS) == id(src))
    elif str(one) == "<memoryview>":
        right = type(one[0]) is int and len(bytes(one)) == size and _is_unsigned(one) == code.isupper()
    else:
        right = str(one).startswith("array('" + code)
    if not right:
        raise ValueError("src must be " + ("a bytearray" if size == 1 else "array('%s')" % code))
    known[:_SPACING] = [src, dst] + known[:_OTHER_SRC]


def _is_unsigned(view: memoryview) -> bool:
    try:
        return view <= view  # MicroPython puts only views of unsigned items in order
    except NotImplementedError:
        return False
