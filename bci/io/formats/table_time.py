"""The rate and the gaps of a signal table, from its columns of time and of sample numbers."""

import re
from collections.abc import Sequence
from datetime import date

import numpy as np

from bci.core.arrays import Floats
from bci.io.clock import fit_clock
from bci.io.formats import sample_counter
from bci.io.formats.sample_counter import DAY_S, StampedSource, stamped_span
from bci.io.reading import Options

_DATE = r"\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/. ](?:\d\d?|[a-z]{3})[-/. ]\d\d(?:\d\d)?"
_TIME = re.compile(
    rf"['\[]?(?:({_DATE})[t_, ]+|(\d{{1,3}}) days? )?(?:(\d\d?):)?(\d\d?):(\d\d(?:[.,]\d+)?)"
    r" ?([ap]m)? ?(?:z|utc|[-+]\d\d:?\d\d)?['\]]?",
    re.IGNORECASE | re.ASCII,
)
_EPOCH = date(1970, 1, 1).toordinal()
# A clock is set back by this little when it is corrected. A longer step starts another run.
_MAX_STEP_BACK_S = 0.25
_MAX_STEPS_BACK = 1000
_MAX_RATE_ERROR = 0.1


def is_time_of_day(text: str) -> bool:
    """Whether the text is a time such as `12:00:03.250`, with or without a date."""
    return bool(_TIME.fullmatch(text))


def is_date(text: str) -> bool:
    """Whether the text is a date without a time."""
    return bool(re.fullmatch(_DATE, text, re.IGNORECASE))


def time_of_day_s(text: str) -> float:
    """Return the seconds since midnight, or since 1970 after a date that starts with its year."""
    if not (found := _TIME.fullmatch(text)):
        return np.nan
    day, n_days, hours, minutes, seconds, half = found.groups()
    hour, days = int(hours or 0), int(n_days or 0)
    if half:
        hour = hour % 12 + 12 * (half.lower() == "pm")
    if day and day[:4].isdigit():
        try:
            days = date(*map(int, re.split(r"\D", day))).toordinal() - _EPOCH
        except ValueError:
            return np.nan
    return days * DAY_S + hour * 3600 + int(minutes) * 60 + float(seconds.replace(",", "."))


def past_midnight(times_s: Floats) -> Floats:
    """Let times of day run on. A spreadsheet that shows only minutes wraps round each hour."""
    steps_s = np.diff(times_s, prepend=times_s[:1])
    turns_s = np.where(times_s - steps_s < 3600, 3600, DAY_S)
    return times_s + np.cumsum(np.where(steps_s < -turns_s / 2, turns_s, 0))


def rate_in_title(title: Sequence[str]) -> float | None:
    """Return the rate that a line such as `# Sampling rate: 1000 Hz` states, if just one does."""
    stated = re.findall(
        r"(?<![a-z])(?:sampl(?:e|ing)[ _]?(?:rate|frequency)|fs|srate)[\s=:]+"
        r"(?!\d\d?\.\d{3} ?hz)([1-9]\d{0,6}(?:\.\d+)?) ?(k?)hz",
        "\n".join(title).lower(),
    )
    rates_hz = {float(number) * (1e3 if kilo else 1) for number, kilo in stated}
    return rates_hz.pop() if len(rates_hz) == 1 else None


def keep_time(
    source: StampedSource, times: Floats, unit_s: float | None, options: Options
) -> float:
    """Return the rate, and give the source the gaps and the span that its time column shows."""
    if unit_s is None:
        # Only the rate is wanted here, and a step back cannot be judged without the unit.
        measured_hz = fit_clock(source.path, np.maximum.accumulate(times)).measured_hz
        hint = f"Its time column has no unit; in seconds, it would give {measured_hz:g} Hz. "
        rate_hz = options.require_rate(source.path, hint)
        # Whatever the column counts, it counts in seconds, a power of ten of them, or samples.
        units_s = [1.0, 1e-3, 1e-6, 1e-9, 1 / rate_hz]
        unit_s = min(units_s, key=lambda each: abs(np.log(measured_hz / each / rate_hz)))
    origin_s, times_s = float(times[0] * unit_s), times * unit_s
    places, backs_s = _steps_back(times_s)
    before_s, shifts_s = times_s[places], np.concatenate([[0], np.cumsum(backs_s)])
    times_s += shifts_s[np.searchsorted(places, np.arange(len(times_s)))]
    jitter_s = -float(np.diff(times_s).min(initial=0))
    clock = fit_clock(source.path, times_s, jitter_s if 0 < jitter_s <= _MAX_STEP_BACK_S else 0.0)
    rate_hz = clock.settle_rate(source.path, None, options.rate_hz)
    if len(places):
        source.notes.append(
            f"Steps back in the time column, of up to {1e3 * backs_s.max():.3g} ms: {len(places)}. "
            "The rows were taken to follow on."
        )

    def by_stamps(elapsed_s: Floats) -> Floats:
        stamps_s = origin_s + elapsed_s
        return clock.stored_s(stamps_s + shifts_s[np.searchsorted(before_s, stamps_s)], rate_hz)

    source.breaks, source.origin_s, source.by_stamps = clock.breaks(rate_hz), origin_s, by_stamps
    stop_s = float(times[-1] * unit_s) + 1 / rate_hz
    source.span = stamped_span(origin_s, stop_s, _scatter_s(times_s))
    return rate_hz


def keep_time_of_day(
    source: StampedSource, times_s: Floats, counts: Floats | None, options: Options
) -> float:
    """Return the rate. The times may be the samples' own, or only say when these arrived."""
    times_s = past_midnight(times_s)
    steps_s = np.diff(times_s)
    if len(steps_s) and np.isfinite(steps_s).all():
        low_s, usual_s, high_s = np.quantile(steps_s, [0.02, 0.5, 0.98])
        if usual_s > 0 and low_s > 0.4 * usual_s and high_s < 2.1 * usual_s:
            return keep_time(source, times_s, 1.0, options)
    lost, cycle = _counted(source, counts) or (np.zeros(len(steps_s)), None)
    measured_hz = sample_counter.arrival_rate_hz(lost, times_s)
    hint = f"Its times are uneven, and give about {measured_hz:.3g} Hz. " if measured_hz else ""
    rate_hz = options.require_rate(source.path, hint)
    if measured_hz and abs(measured_hz / rate_hz - 1) < _MAX_RATE_ERROR:
        sample_counter.keep_arrivals(source, lost, cycle, times_s, rate_hz)
    else:
        sample_counter.keep_losses(source, lost, rate_hz)
        source.notes.append(
            f"{hint}A column with the time of day was not used, so gaps may go unseen."
        )
    return rate_hz


def keep_count(source: StampedSource, counts: Floats | None, rate_hz: float) -> None:
    """Give the source the gaps that a column of sample numbers shows."""
    if counted := _counted(source, counts):
        sample_counter.keep_losses(source, counted[0], rate_hz)


def _counted(source: StampedSource, counts: Floats | None) -> tuple[Floats, int | None] | None:
    """Return the samples that a counter shows to be lost and its turn, if it can show them."""
    if counts is None or not sample_counter.counts_on(counts):
        return None
    top, cycle = int(counts.max()) + 1, None
    if (np.diff(counts) < 0).any():
        if top.bit_count() == 1 and counts.min() == 0:
            cycle = top
        else:
            source.notes.append("The sample numbers start again, so gaps there would go unseen.")
    return sample_counter.lost_samples(counts, cycle), cycle


def _steps_back(times_s: Floats) -> tuple[np.ndarray, Floats]:
    """Return the rows after which the clock was set back a little for good, and by how much."""
    steps_s = np.diff(times_s)
    places = np.flatnonzero((steps_s < 0) & (steps_s >= -_MAX_STEP_BACK_S))
    if not len(places) or len(places) > min(_MAX_STEPS_BACK, len(times_s) / 50 + 1):
        return places[:0], np.empty(0)  # So many are jitter.
    usual_s = np.median(steps_s)
    period_s = steps_s[abs(steps_s - usual_s) <= abs(usual_s)].mean()
    late_s = times_s - period_s * np.arange(len(times_s))
    backs_s = np.array(
        [
            np.median(late_s[max(at - 32, 0) : at + 1]) - np.median(late_s[at + 1 : at + 34])
            for at in places
        ]
    )
    lasting = backs_s > period_s / 2
    return places[lasting], backs_s[lasting]


def _scatter_s(times_s: Floats) -> float:
    """Return how far rounding or jitter moves a time."""
    return float(np.ptp(np.quantile(np.diff(times_s), [0.02, 0.98])))
