"""Integer stand-ins for the floating-point arithmetic that a Cortex-M0+ does not have."""

from k9_firmware.port import micropython, ptr32


@micropython.viper
def log16(value: int) -> int:
    """16 * log2(value), to within 1; 0 for anything under 2."""
    if value < 2:
        return 0
    result = 80
    while value >= 1024:
        value >>= 4
        result += 64
    while value >= 64:
        value >>= 1
        result += 16
    while value < 32:
        value <<= 1
        result -= 16
    value -= 32
    return result + ((value * (121 - value) + 96) * 45 >> 13)


@micropython.viper
def normalise(vector: ptr32, start: int, count: int, extra: int, pad: int) -> int:
    """Scale `count` values to a length of 128 and `extra` more alike; return log16 of the length.

    Values may reach 2**19. The extra ones are held within -128..128.
    """
    end = start + count
    bits = 0
    for i in range(start, end):
        value = vector[i] << pad >> pad
        bits |= value if value > 0 else 0 - value
    shift = 0
    while bits >> shift >= 2048:
        shift += 1
    square = 1
    for i in range(start, end):
        value = vector[i] << pad >> pad >> shift
        square += value * value
    length = 0
    bit = 4096
    while bit:
        if (length + bit) * (length + bit) <= square:
            length += bit
        bit >>= 1
    gain = 1048576 // length
    for i in range(start, end + extra):
        value = vector[i] << pad >> pad >> shift
        if value > length:
            value = length
        if value < 0 - length:
            value = 0 - length
        vector[i] = (value * gain + 4096) >> 13
    return int(log16(length)) + 16 * shift


@micropython.viper
def dot(vector: ptr32, first: int, second: int, count: int, pad: int) -> int:
    """The inner product of two stretches of one array."""
    total = 0
    end = first + count
    while first < end:
        total += vector[first] * vector[second]
        first += 1
        second += 1
    return total << pad >> pad
