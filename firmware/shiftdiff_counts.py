# shiftdiff: from a value in physical units to counts, for a driver that returns floats.
# Filter.to_counts imports this when it is first called. Floats allocate, so keep it out of hard interrupts.
from micropython import const

_MAX_SAMPLE = const(0x3FFFFFFF)  # the largest that every kernel takes


def has_scale(table: object) -> bool:
    # Whether a table module was made with --scale, --offset or --unit.
    return '"count_scale":1.0,"unit":"count"' not in table.ABOUT or '"offset":' in table.ABOUT


def to_counts(f: object, value: float) -> int:
    # Filter.to_counts. A filter keeps its converter, since reading ABOUT is slow.
    if not hasattr(f, "_converter"):
        f._converter = converter(f.table)
    return f._converter(value)


def converter(table: object) -> object:
    # Returns a function that gives the count nearest to a value, where value = count * scale + offset.
    settings = [table.WRAP, 0]
    if table.WRAP and table.RANGE:  # an angle must land in the range, which for -180:179 does not start at 0
        settings[1] = sorted((0, table.RANGE[0], table.RANGE[1] + 1 - table.WRAP))[1]
    for key in '"count_scale":', '"offset":':  # ABOUT is JSON, but not every board has the json module
        pieces = table.ABOUT.split(key)
        settings.append(float(pieces[1].split(",")[0].rstrip("}")) if len(pieces) > 1 else 0)

    def convert(value: float) -> int:
        wrap, start, scale, offset = settings
        if value is None:
            raise TypeError("the value is None: for a missing reading, use --bridge and coast()")
        if value - value != 0:  # true only of NaN and the infinities
            raise ValueError("the value is not a finite number")
        # Dividing by 1.0 would cut a large integer down to the 24 bits of a board's float.
        exact = value - offset if scale == 1 else (value - offset) / scale
        # Halves go to the even count, as on the host. The micro:bit's round() overflows on a large number.
        even = int(exact) & -2
        count = even + round(exact - even)
        if wrap:
            return (count - start) % wrap + start
        return max(-_MAX_SAMPLE, min(_MAX_SAMPLE, count))  # update clamps it further, and counts that

    return convert
