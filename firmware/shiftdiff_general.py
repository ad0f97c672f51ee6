# shiftdiff's general loop in full: counters, glitches, decimation, smoothers, sums wider than one word.
# Filter imports this for a table that is data alone and needs any of them.


def attach(f: object) -> None:
    # s: seen, clipped, last sample, position, total, phase, last total, two words of shiftdiff_counter,
    # then a history for each part.
    def update(x: int, own: tuple = (f._s, len(f.table.TAPS)) + f.table.LOOP) -> int:
        s, length, low, high, wrap, limit, count, derivative, shift, parts = own
        y = x
        if low != high and not low <= x <= high:
            x = low if x < low else high
        clipped = x != y
        x |= 0  # integers only
        if wrap or limit:
            if wrap:
                x %= wrap
            if not s[0] + s[5]:
                s[2] = x
            y = x - s[2]
            if wrap:
                y += wrap if y < -(wrap >> 1) else -wrap if y >= wrap - (wrap >> 1) else 0
            if limit and abs(y) > limit:
                clipped = True
                y = limit if y > 0 else -limit
            if derivative:
                s[2] = x
                x = s[3] = s[3] + y
            else:
                x = s[2] = s[2] + y
        if clipped and s[1] < 0x3FFFFFFF:
            s[1] += 1
        if count > 1:
            x = s[4] = s[4] + x
            s[5] = (s[5] + 1) % count
            if s[5]:
                return None
            s[4] = 0
        if s[0] < length:
            if not s[0]:
                s[6] = x
            s[0] += 1
        step = x - s[6]
        if derivative:
            s[6] = x - count * s[3]
            s[3] = 0

        # The sum is high * 2**shift + low, so that neither word overflows.
        i = 9
        high = low = 0
        for of_step, drop, mask, weight, taps in parts:
            s[i] = (step if of_step else s[6]) >> drop & mask
            x = 0
            for y in taps:
                x += y * s[i]
                i += 1
            drop = shift - weight
            if drop > 0:
                low += (x & (1 << drop) - 1) << weight
                high += (x >> drop) + (low >> shift)
                low &= (1 << shift) - 1
            else:
                high += x << -drop
        s.pop(i - 1)  # first, so that the list never grows
        s.insert(9, 0)
        return high + (low + (high >> 30) + (1 << shift - 1) >> shift) if shift > 0 else high

    f.update = update
