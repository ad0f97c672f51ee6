# shiftdiff on uneven times: f.update(x, ticks) and f.restarts(). Filter imports this for a timed table.
# Each difference x[+k] - x[-k] is rescaled to the usual period by the time that it really took.
# update may run in a hard interrupt.


def attach(f: object) -> None:
    # The last words of the state: the last stamp, the restarts, then, newest first, the steps between
    # samples and by how much each was longer than the period.
    s = f._s
    count = len(f.table.TAPS) - 1
    index = len(s) - 2 * count

    def update(x: int, ticks: int, own: tuple = (f.update, s, count, index) + f.table.TIMING) -> int:
        general, s, count, index, period, limit, bits, shift, parts = own
        ticks &= 0x3FFFFFFF  # ticks_us and ticks_ms wrap here, so a backward stamp is a huge gap
        late = (ticks - s[index - 2] & 0x3FFFFFFF) - period if s[0] else 0
        if not -period < late <= limit - period:
            s[index - 1] += s[index - 1] < 0x3FFFFFFF
            s[0] = late = 0
            for i in range(index, len(s)):
                s[i] = 0
        x = general(x)
        s[index - 2] = ticks
        s.pop()
        s.insert(index, x)
        s[index + count] = late

        start = index + (count - 1 >> 1)
        end = index + (count >> 1)
        rise = late = high = low = clipped = 0
        for weight, limit in parts:
            rise += s[start]
            late += s[start + count]
            if end != start:
                rise += s[end]
                late += s[end + count]
            usual = (end - start + 1) * period
            took = usual + late
            start -= 1
            end += 1

            # whole + rest / took = |rise| * usual / took; then the same times the weight.
            x = abs(rise)
            whole = usual // took
            rest = usual % took
            if whole and x > limit // whole:
                whole = limit + 1
            else:
                whole *= x
            for i in range(2):
                y = step = place = 0
                while x >> place >> bits:
                    place += bits
                while place >= 0:  # long multiplication, reduced at each digit so that it stays small
                    step = (step << bits) + (x >> place & (1 << bits) - 1) * rest
                    y = (y << bits) + step // took
                    step %= took
                    place -= bits
                if not i:
                    whole += y
                    rest = step
                    x = abs(weight)
                    if whole > limit:
                        whole = limit
                        rest = 0
                        clipped = 1
            i = 1 if (rise < 0) == (weight < 0) else -1
            low += i * (x * (whole & (1 << shift) - 1) + y)
            high += i * x * (whole >> shift) + (low >> shift)
            low &= (1 << shift) - 1
        s[1] += clipped and s[1] < 0x3FFFFFFF
        return high + (low + (high >> 30) + (1 << shift - 1) >> shift)

    f.update = update
    f.restarts = lambda: s[index - 1]
    f.process = _refuse


def _refuse(src: object, dst: object) -> None:
    raise ValueError("use update(x, ticks)")
