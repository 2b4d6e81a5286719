"""Decide whether a peak is a heartbeat, from its shape and from what this heart did before.

Sizes and times are compared as log16 values, so nothing depends on the gain. The judge keeps
three templates (the usual beat, the last one, and the last odd one), the height of the R wave
and the rhythm; a network weighs them. `training/online_detector.py` fits that network.
"""

from k9_firmware.fixed import dot, log16
from k9_firmware.network import WEIGHT_COUNT, evaluate, load_weights
from k9_firmware.port import SIGN_PAD, const, micropython, ptr32, words
from k9_firmware.wave import favour, height, lean, outline, resemblance, surroundings, tallest

# The state array. The network's 98 activations come first, and its weights last.
_IS_BEAT = const(96)
_IS_INTERVAL = const(97)
_SHAPE = const(100)
_USUAL = const(128)
_LAST = const(156)
_ODD = const(184)
_PAD = const(212)
_SINCE_MS = const(213)  # since the last beat
_KNOWN = const(214)  # beats learnt from, up to 8
_LEVEL = const(215)  # times 16, like the other running means
_LAST_HEIGHT = const(216)
_MEAN_RR = const(217)
_LAST_RR = const(218)
_OLDER_RR = const(219)
_IRREGULARITY = const(220)
_LIKENESS = const(221)
_TRUST = const(222)
_LAST_ODDS = const(223)
_BEST_REFUSED = const(224)
_WORST_FLOOR = const(225)
_LEAN = const(226)
_HEIGHT = const(227)
_CREST_MS = const(228)
_USUAL_FLOOR = const(229)
WEIGHTS_AT = const(230)

_BIAS = const(256)  # keeps signed log-odds positive in the state
_CURVE = const(16)  # where an outline's curvatures start
_REFRACTORY_MS = const(150)
_DWARFED = const(26)  # a third
_FORGET_MS = const(8000)
_HALF_SECOND = const(143)  # log16(500)

SKIPPED = const(0)
REFUSED = const(1)
BEAT = const(2)


def new_judge() -> ptr32:
    state = words(WEIGHTS_AT + WEIGHT_COUNT)
    load_weights(state, WEIGHTS_AT)
    state[_PAD] = SIGN_PAD
    forget(state)
    return state


@micropython.viper
def forget(state: ptr32):  # type: ignore[no-untyped-def]
    for i in range(_USUAL, _PAD):
        state[i] = 0
    for i in range(_SINCE_MS, WEIGHTS_AT):
        state[i] = 0
    state[_SINCE_MS] = _FORGET_MS
    state[_MEAN_RR] = _HALF_SECOND << 4
    state[_LAST_RR] = _HALF_SECOND
    state[_OLDER_RR] = _HALF_SECOND
    state[_IRREGULARITY] = 96
    state[_LAST_ODDS] = _BIAS


@micropython.viper
def _describe(x: ptr32, wave: ptr32, size: int, near: int, before: int):  # type: ignore[no-untyped-def]
    """Fill the network's inputs. `near` is the next rival's offset, `before` the last's height."""
    pad = x[_PAD]
    x[_CREST_MS] = int(outline(wave, x, _SHAPE))
    for i in range(16):
        x[i] = x[_SHAPE + i] * x[_SHAPE + 27]
    x[16] = 4 * (x[_SHAPE + 25] - size)
    x[17] = 4 * (x[_SHAPE + 26] - size)
    x[18] = int(dot(x, _SHAPE, _USUAL, 12, pad)) >> 11
    x[19] = int(dot(x, _SHAPE + _CURVE, _USUAL + _CURVE, 9, pad)) >> 11
    x[20] = int(dot(x, _SHAPE, _LAST, 12, pad)) >> 7
    x[21] = int(dot(x, _SHAPE + _CURVE, _LAST + _CURVE, 9, pad)) >> 7
    x[22] = int(dot(x, _SHAPE, _ODD, 12, pad)) >> 7
    x[23] = x[_LIKENESS] >> 4
    surroundings(wave, x, 24)
    if x[30] > x[_WORST_FLOOR]:
        x[_WORST_FLOOR] = x[30]
    x[33] = x[_LEVEL] >> 4 if x[_KNOWN] else size
    x[34] = x[_LAST_HEIGHT] if x[_KNOWN] else size
    x[35] = x[_WORST_FLOOR]
    x[36] = before
    x[37] = x[_USUAL_FLOOR] >> 4 if x[_KNOWN] else x[30]
    for i in range(24, 38):
        x[i] = 2 * (size - x[i])

    mean = x[_MEAN_RR] >> 4
    since = int(log16(x[_SINCE_MS]))
    for i in range(2):
        # The strongest rival too close to be the next beat, and the strongest that could be.
        offset = int(tallest(wave, 34, 68)) if i else near
        at = 38 + 5 * i
        x[at] = int(height(wave, offset))
        resemblance(wave, offset, x, _USUAL + _CURVE, at + 1)
        x[at + 2] = 4 * (x[at + 2] - x[at])
        x[at] = 2 * (size - x[at])
        x[at + 3] = 4 * (offset - 22 - 29 * i)
        x[at + 4] = 4 * (int(log16(x[_SINCE_MS] + 5 * offset)) - mean)
    x[48] = 2 * (since - _HALF_SECOND)
    x[49] = 4 * (since - mean)
    x[50] = 8 * (since - mean if since > mean else mean - since)
    x[51] = 4 * (since - x[_LAST_RR])
    x[52] = 4 * (since - x[_OLDER_RR])
    x[53] = x[_IRREGULARITY] >> 1
    x[54] = x[_TRUST] >> 5
    x[55] = (x[_LAST_ODDS] - _BIAS) >> 1
    x[56] = (x[_BEST_REFUSED] - _BIAS) >> 1
    x[57] = size - 180
    x[58] = 16 * x[_KNOWN]
    x[59] = 2 * (mean - _HALF_SECOND)
    for i in range(60):
        value = x[i] << pad >> pad
        x[i] = -160 if value < -160 else 160 if value > 160 else value


@micropython.viper
def _learn(x: ptr32, wave: ptr32, odds: int):  # type: ignore[no-untyped-def]
    """Move the templates, the level and the rhythm towards an accepted beat."""
    pad = x[_PAD]
    known = x[_KNOWN]
    likeness = (x[18] + x[19]) << pad >> pad >> 1
    rate = 0 if known == 0 else 1 if known < 3 else 2 if known < 6 else 3
    if known and odds < 64:
        rate += 1 if odds >= 32 else 3  # a doubtful beat may be an artefact, and must teach little
    odd = known > 3 and 3 * likeness < x[_LIKENESS] >> 3
    for i in range(25):
        value = x[_SHAPE + i] << pad >> pad
        usual = x[_USUAL + i] << pad >> pad
        x[_USUAL + i] = usual + ((16 * value - usual) >> (rate + 1 if odd else rate))
        x[_LAST + i] = value
        if odd:
            x[_ODD + i] = value
    x[_LIKENESS] += (16 * (likeness if likeness > 0 else 0) - x[_LIKENESS]) >> 2
    x[_TRUST] += (16 * odds - x[_TRUST]) >> 2

    step = 16 * x[_HEIGHT] - x[_LEVEL]
    if known and step > 256:
        step = 256  # one artefact must not deafen the detector
    x[_LEVEL] += step >> (rate if rate < 2 else rate - 1)
    x[_USUAL_FLOOR] += (16 * x[_WORST_FLOOR] - x[_USUAL_FLOOR]) >> rate
    x[_LAST_HEIGHT] = x[_HEIGHT]

    if known:
        rr = int(log16(x[_SINCE_MS]))
        step = 16 * rr - x[_MEAN_RR]
        x[_MEAN_RR] += step >> (0 if known == 1 else 2)
        x[_IRREGULARITY] += ((step if step > 0 else 0 - step) - x[_IRREGULARITY]) >> 3
        x[_OLDER_RR] = x[_LAST_RR]
        x[_LAST_RR] = rr

    if not odd:
        leaning = x[_LEAN] << pad >> pad
        leaning += (16 * int(lean(wave)) - leaning) >> rate
        x[_LEAN] = leaning
        if leaning < -24 or leaning > 24 or known == 0:
            favour(wave, leaning < 0)

    x[_KNOWN] = known + 1 if known < 8 else 8
    x[_SINCE_MS] = 0
    x[_LAST_ODDS] = odds + _BIAS
    x[_BEST_REFUSED] = 0
    x[_WORST_FLOOR] = 0


@micropython.viper
def judge(state: ptr32, wave: ptr32, elapsed_ms: int) -> int:
    """Weigh the peak that `wave` offers, `elapsed_ms` after the one before."""
    state[_SINCE_MS] += elapsed_ms
    if state[_SINCE_MS] < _REFRACTORY_MS:
        return SKIPPED
    if state[_SINCE_MS] > _FORGET_MS:
        state[_SINCE_MS] = _FORGET_MS
        state[_BEST_REFUSED] = 0
        state[_WORST_FLOOR] = 0
        if state[_KNOWN]:
            forget(state)
    size = int(height(wave, 0))
    if state[_KNOWN] and state[_SINCE_MS] < 1500 and size + 72 < state[_LEVEL] >> 4:
        return SKIPPED  # under a twentieth of the R wave
    near = int(tallest(wave, 11, 33))
    before = int(height(wave, tallest(wave, -34, -11)))
    if size + _DWARFED < before or size + _DWARFED < int(height(wave, near)):
        return SKIPPED  # most P and T waves end here, which halves the work
    state[_HEIGHT] = size
    _describe(state, wave, size, near, before)
    evaluate(state, WEIGHTS_AT, state[_PAD])
    odds = state[_IS_BEAT] << state[_PAD] >> state[_PAD]
    if odds <= 0:
        if odds + _BIAS > state[_BEST_REFUSED]:
            state[_BEST_REFUSED] = odds + _BIAS
        return REFUSED
    _learn(state, wave, odds if odds < 255 else 255)
    return BEAT


@micropython.viper
def crest_ms(state: ptr32) -> int:
    """How long after its tick the last judged peak crests."""
    return state[_CREST_MS] << state[_PAD] >> state[_PAD]


@micropython.viper
def last_odds(state: ptr32) -> int:
    """The last beat's log-odds, from 1 to 255 in units of 1/32."""
    return state[_LAST_ODDS] - _BIAS


@micropython.viper
def percent(state: ptr32, with_interval: int) -> int:
    """How likely the last beat is real or, with its interval, is also next to a real one."""
    odds = state[_IS_INTERVAL if with_interval else _IS_BEAT] << state[_PAD] >> state[_PAD]
    size = odds if odds > 0 else 0 - odds
    if size > 170:
        size = 170
    # 100 / (1 + exp(size / 32)), with the exponential's first terms.
    doubt = 3200 // (64 + size + (size * size >> 6) + (size * size * size >> 12))
    return 100 - doubt if odds > 0 else doubt


@micropython.viper
def sharpness(state: ptr32) -> int:
    """The last beat's curvature over its slope, as log16: about 0 for a dog's QRS, less if wide."""
    return state[_SHAPE + 26] - state[_SHAPE + 25]
