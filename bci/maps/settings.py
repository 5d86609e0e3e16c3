"""The windows and bands of a map."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from bci.core.errors import UserError, require_number, require_range
from bci.maps.stretches import Span

_LONGEST_S = 30.0

DEFAULTS_S: Mapping[str, Span] = {
    "window_s": (-0.1, 0.55),
    "baseline_s": (-0.025, 0.0),
    "peak_s": (0.005, 0.06),
    "gamma_s": (0.01, 0.05),
    "spectrum_s": (-0.1, 0.15),
}
"""The paper's spans, from which those that are left open start."""
LATEST_S = 2.0
"""How far from the event a window reaches unless it is given."""


def _papers_bands() -> dict[str, Span]:
    return {"delta": (1.0, 4.0), "spindle": (10.0, 16.0), "ripple": (100.0, 150.0)}


@dataclass(frozen=True, kw_only=True)
class MapSettings:
    """What to map. Times count from an event's onset.

    A span that is None is fitted to the trials and to the response; `DEFAULTS_S` has its start.

    Args:
        events: The labels to average; by default, all.
        rest_events: Labels that mark no stimulus. Their time counts as spontaneous.
        exclude: Names of channels to leave out, beside those found bad.
        keep: Names of channels to use although they were found bad.
        site: The channel whose traces and ripples are shown; by default, the most active.
        window_s: The span of the averages.
        baseline_s: Each trial's mean over this is taken off.
        peak_s: Where a peak is sought; by default, wherever the averages leave their baseline.
        gamma_hz: The band of the gamma maps.
        gamma_s: Their span.
        spectrum_s: The span of the evoked spectra.
        bands_hz: The named bands of spontaneous activity. None leaves one out.
        alpha: The chance allowed for any false peak in the whole map.
    """

    events: Sequence[str] | None = None
    rest_events: Sequence[str] = ()
    exclude: Sequence[str] = ()
    keep: Sequence[str] = ()
    site: str | None = None
    window_s: Span | None = None
    baseline_s: Span | None = None
    peak_s: Span | None = None
    gamma_hz: Span = (30.0, 500.0)
    gamma_s: Span | None = None
    spectrum_s: Span | None = None
    bands_hz: Mapping[str, Span] = field(default_factory=_papers_bands)
    alpha: float = 0.05

    def __post_init__(self) -> None:
        def store(key: str, value: object) -> None:
            object.__setattr__(self, key, value)

        for key in ("events", "rest_events", "exclude", "keep"):
            if (names := getattr(self, key)) is not None or key != "events":
                listed = names if isinstance(names, list | tuple) else [names] * (names is not None)
                store(key, tuple(map(str, listed)))
        store("site", None if self.site is None else str(self.site))
        given = [key for key in DEFAULTS_S if getattr(self, key) is not None]
        for key in given:
            store(key, require_range(f"map.{key}", getattr(self, key)))
            for time_s in getattr(self, key):
                require_number(f"map.{key}", time_s, minimum=-_LONGEST_S, maximum=_LONGEST_S)
        window_s = self.window_s or (-LATEST_S, LATEST_S)
        for key in (key for key in ("baseline_s", "peak_s", "gamma_s") if key in given):
            first_s, last_s = getattr(self, key)
            if first_s < window_s[0] or last_s > window_s[1]:
                raise UserError(
                    f"map.{key} is [{first_s:g},{last_s:g}], which reaches outside map.window_s. "
                    "Move it, or widen the window. Both are in seconds."
                )
        store("gamma_hz", require_passband("map.gamma_hz", self.gamma_hz))
        if not isinstance(self.bands_hz, Mapping):
            raise UserError(f"map.bands_hz is {self.bands_hz!r}. Give names, as {{delta:[1,4]}}.")
        bands_hz = {
            str(name): require_passband(f"map.bands_hz.{name}", band_hz)
            for name, band_hz in self.bands_hz.items()
            if band_hz is not None
        }
        store("bands_hz", bands_hz)
        require_number("map.alpha", self.alpha, above=0, maximum=0.5)

    def span_s(self, key: str) -> Span:
        """Return the span of this name, or the paper's if it is left open."""
        return getattr(self, key) or DEFAULTS_S[key]

    @property
    def reach_s(self) -> Span:
        """The span that a trial needs."""
        window_s, spectrum_s = self.span_s("window_s"), self.span_s("spectrum_s")
        return min(window_s[0], spectrum_s[0]), max(window_s[1], spectrum_s[1])


def require_passband(name: str, value: object) -> Span:
    """Return a band that a stretch's margins are long enough to filter, or refuse it."""
    low_hz, high_hz = require_range(name, value)
    if low_hz < 0.5 or high_hz - low_hz < 1:
        raise UserError(f"{name} is {value!r}. Give a band from 0.5 Hz up, at least 1 Hz wide.")
    return low_hz, high_hz
