"""Finding what repeats in the traces, and telling the heartbeat from the breath, at a person's rates or a rodent's."""

from dataclasses import dataclass

import numpy as np

from dmri.core.arrays import Array
from dmri.gating.traces import FASTEST_RATE, Traces, damping, harmonics, leading, unexplained

SLOWEST_HEART = 0.55  # 33 beats a minute, which is also faster than an adult breathes at rest
BELOW = 0.55  # of a rate: what is slower is no part of that rhythm
SLOWEST_BREATH, _FASTEST_BREATH = 0.07, 3.5
_SLOW_BREATH = 0.12  # 7 a minute; a slower breath must be seen twice
_SEARCH_STEP = 1.15
_NARROW = np.array([0.7, 1.4])  # of a rate: its band, wide enough for uneven cycles and short of the second harmonic
_WIDE = np.array([0.5, 2.6])
_OVERTONES = 8  # times a rate; nothing faster is needed to follow it
_FEW_CYCLES = 3.5  # fewer could be chance, or the edges of a filter
_LEAST_SWINGS = 5  # in or out, for a breath with no clear rhythm; a bolus and its return make four
_BEARABLE = (1.0, 0.03)  # the first keeps the most signal, and the second finds a weak rhythm under a bolus
# Noise and drift reach a clarity of about 0.7, and a simulated heart 0.95. A breath is asked for less: it is less
# regular, and to see one where there is none only costs readouts.
_CLEAR_HEART, _CLEAR_BREATH = 0.85, 0.75
_ABOVE_NOISE = 3.0  # times the power that the best mix of pure noise would have
_LEAST_SHARE = 0.005  # of the power of a stronger rhythm
_FAINT = 0.01  # of the power of a slower rhythm; its sidebands had 0.0004 at most
_ROUGH = 0.04  # of its power, two octaves up; a breath has under 0.01, and a random walk about 0.2
_LOCKED = 0.75  # mean phasor of the difference between two phases; it is 1 for a harmonic
_CLOCKWORK = 0.025  # relative difference in the rate of one cycle; a living rhythm seldom stays so near to a given one


@dataclass(frozen=True, eq=False)
class Rhythm:
    """Something that repeats.

    Attributes:
        rate: its median number of cycles a second.
        turns: (time,) cycles since some start.
        mix: (channel,) weights that show it best.
        pattern: (channel,) unit vector of how strongly each channel shows it.
        power: its variance in its own band.
        clarity: the share of that mix's variance, over more than two octaves, that one repeated cycle explains.
    """

    rate: float
    turns: Array
    mix: Array
    pattern: Array
    power: float
    clarity: float


def find_heart(traces: Traces, slowest: float = SLOWEST_HEART) -> Rhythm | None:
    """The heartbeat, or None if no rhythm at a heart's rate is clear."""
    found = _search(traces, SLOWEST_BREATH, FASTEST_RATE)
    clear = [rhythm for rhythm in found if rhythm.clarity >= _CLEAR_HEART]
    fast = [
        rhythm
        for rhythm in clear
        if rhythm.rate >= slowest
        and np.ptp(rhythm.turns) >= _FEW_CYCLES
        and not any(_is_harmonic(rhythm, slower) for slower in found if slower.clarity >= _CLEAR_BREATH)
        and not _follows_scanner(traces, rhythm.turns)
        and not any(_is_sideband(traces, rhythm, slower) for slower in found)
    ]
    if not fast:
        return None
    strongest = max(fast, key=lambda rhythm: rhythm.power)
    # A rodent breathes at the rate of a person's heart, and then its own heart is a second, faster rhythm.
    faster = [
        rhythm
        for rhythm in fast
        if strongest.rate < min(BELOW * rhythm.rate, _FASTEST_BREATH)
        and rhythm.power > _LEAST_SHARE * strongest.power
        and not any(_follows_scanner(traces, rhythm.turns + side * strongest.turns) for side in (-1, 1))
    ]
    breathes = any(
        rhythm.rate < BELOW * strongest.rate and rhythm.power > 0.1 * strongest.power and rhythm.clarity > 0.9
        for rhythm in clear
    )
    return strongest if breathes or not faster else max(faster, key=lambda rhythm: rhythm.power)


def find_breath(traces: Traces, heart_rate: float | None, least_power: float = 0.0) -> Rhythm | None:
    """The breath, or None if nothing of `least_power` that is slower than the heart comes and goes."""
    fastest = _FASTEST_BREATH if heart_rate is None else min(_FASTEST_BREATH, BELOW * heart_rate)
    found = [
        rhythm
        for rhythm in _search(traces, SLOWEST_BREATH, fastest)
        if rhythm.power > least_power and _is_smooth(traces, rhythm) and not _follows_scanner(traces, rhythm.turns)
    ]
    if clear := [rhythm for rhythm in found if rhythm.clarity >= _CLEAR_BREATH and _returns(traces, rhythm)]:
        # What is left of a bolus is strong but not clear, and a harmonic of the breath may be clear but is not strong.
        return max(clear, key=lambda rhythm: rhythm.power * (rhythm.clarity - 0.7) ** 3)
    return max((rhythm for rhythm in found if _swings(traces, rhythm)), key=lambda rhythm: rhythm.power, default=None)


def _search(traces: Traces, slowest: float, fastest: float) -> list[Rhythm]:
    """Every oscillation that stands above the noise, has time for a cycle and a half, and is sampled often enough."""
    slowest, fastest = max(slowest, 1.5 / traces.duration), min(fastest, 0.35 / traces.step)
    rates = np.exp(np.arange(np.log(slowest), np.log(fastest * _SEARCH_STEP**0.5), np.log(_SEARCH_STEP)))
    return [rhythm for rate in rates for bearable in _BEARABLE if (rhythm := _follow(traces, rate, bearable))]


def _follow(traces: Traces, rate: float, bearable: float) -> Rhythm | None:
    """The strongest oscillation near `rate`, in the mixes of channels that slower changes leave alone.

    Those changes may have `bearable` times the power that there is near `rate`.
    """
    low, high = rate * _NARROW
    inside = traces.covariance(low, high)
    quiet = damping(traces.covariance(0, BELOW * rate), bearable * inside.trace())
    mix = quiet @ leading(quiet @ inside @ quiet, 1)[:, 0]
    mix /= np.linalg.norm(mix)
    power, freedom = float(mix @ inside @ mix), 2 * traces.duration * rate * np.ptp(_NARROW)
    best_noise = traces.noise * (np.sqrt(freedom) + np.sqrt(len(mix))) ** 2 / len(traces.times)  # Marchenko and Pastur
    if power <= _ABOVE_NOISE * best_noise:
        return None
    coarse = traces.coarse(_OVERTONES * rate, mix)
    turns = np.maximum.accumulate(np.unwrap(np.angle(coarse.analytic(low, high)))) / (2 * np.pi)
    if np.ptp(turns) <= 1.25:
        return None
    found_rate = float(np.median(_rates(coarse, turns)))
    if abs(np.log(found_rate / rate)) >= np.log(_SEARCH_STEP):  # it will be found at its own rate
        return None
    wide = levelled(coarse, coarse.band(rate * _WIDE[0], rate * _WIDE[1]), rate)
    clarity = 1 - np.sum(unexplained(harmonics(turns, 2), wide) ** 2) / np.sum(wide**2)
    pattern = inside @ mix / np.linalg.norm(inside @ mix)
    return Rhythm(found_rate, np.interp(traces.times, coarse.times, turns), mix, pattern, power, float(clarity))


def levelled(traces: Traces, values: Array, rate: float) -> Array:
    """(time, channel) values over their size in the cycles around, which a bolus changes."""
    size = traces.holding(np.sum(values**2, axis=1)).band(0, rate / 8)
    return np.asarray(values / np.sqrt(np.maximum(size, max(np.median(size) / 4, size.mean() / 100))))


def _is_harmonic(rhythm: Rhythm, slower: Rhythm) -> bool:
    """Whether `rhythm` keeps step with a multiple of `slower`.

    A strong one does so by chance if it is far above it, or if it shows in other channels than a breath.
    """
    multiple = round(rhythm.rate / slower.rate)
    share = rhythm.power / slower.power
    if multiple < 2 or share > (10 if multiple == 2 else 0.3 / multiple):
        return False
    if slower.rate < SLOWEST_HEART and share > 0.3 and (rhythm.pattern @ slower.pattern) ** 2 < 0.5:
        return False
    return bool(abs(np.exp(2j * np.pi * (rhythm.turns - multiple * slower.turns)).mean()) > _LOCKED)


def _is_sideband(traces: Traces, rhythm: Rhythm, slower: Rhythm) -> bool:
    """Whether `rhythm` is a faint one beside a rate of the scanner, as the turning spokes make of a slower motion."""
    if slower.rate > BELOW * rhythm.rate or slower.clarity < _CLEAR_BREATH or rhythm.power > _FAINT * slower.power:
        return False
    return any(abs(rhythm.rate - rate) < 2 * slower.rate for rate in traces.scanner_rates)


def _is_smooth(traces: Traces, rhythm: Rhythm) -> bool:
    """Whether it lacks the fine wiggles of a random drift. Many clear cycles need not, since a gasp is sharp."""
    if rhythm.clarity >= _CLEAR_HEART and np.ptp(rhythm.turns) >= 5:
        return True
    signal, low = traces.holding(traces.values @ rhythm.mix), 3.5 * rhythm.rate
    noise = signal.noise * np.mean((signal.frequencies >= low) & (signal.frequencies < 2 * low))
    return bool(signal.covariance(low, 2 * low)[0, 0] - noise < _ROUGH * rhythm.power)


def _swings(traces: Traces, rhythm: Rhythm) -> bool:
    """Whether it goes to and fro as an uneven breath does, rather than wandering as a drift does."""
    wandering = rhythm.mix @ traces.covariance(0, BELOW * rhythm.rate) @ rhythm.mix
    if rhythm.power < max(wandering, 0.1 * traces.covariance(*rhythm.rate * _NARROW).trace()):
        return False
    signal = traces.band(0, rhythm.rate * _WIDE[1], rhythm.mix)
    low, high = np.percentile(signal, (2, 98))
    side = np.digitize((signal - low) / (high - low), (0.35, 0.65))
    return bool(np.count_nonzero(np.diff(side[side != 1])) >= _LEAST_SWINGS)


def _returns(traces: Traces, rhythm: Rhythm) -> bool:
    """Whether the signal comes back after a cycle. Over few cycles, a filter makes a wave of any bolus."""
    if np.ptp(rhythm.turns) >= _FEW_CYCLES:
        return True
    if np.ptp(rhythm.turns) < 2 and rhythm.rate < _SLOW_BREATH:  # one slow hump
        return False
    signal = traces.band(0, rhythm.rate * _WIDE[1], rhythm.mix)
    early = rhythm.turns <= rhythm.turns[-1] - 1
    change = np.interp(rhythm.turns[early] + 1, rhythm.turns, signal) - signal[early]
    return bool(np.mean(change**2) < 0.7 * signal.var())  # twice the variance, if the cycles are unrelated


def _follows_scanner(traces: Traces, turns: Array) -> bool:
    """Whether it keeps to one of the scanner's own rates, over most runs of a few cycles."""
    if not traces.scanner_rates or np.ptp(turns) < 2:
        return False
    cycles = min(int(np.ptp(turns) / 2), 8)
    rates = _rates(traces, turns, cycles)[:, None]
    return bool(np.median(np.abs(rates / traces.scanner_rates - 1), axis=0).min() < _CLOCKWORK / np.sqrt(cycles))


def _rates(traces: Traces, turns: Array, cycles: int = 1) -> Array:
    """Of each run of whole `cycles`, starting at every quarter of one."""
    quarters = np.interp(np.arange(turns[0], turns[-1], 0.25), turns, traces.times)
    return np.asarray(cycles / (quarters[4 * cycles :] - quarters[: -4 * cycles]))
