"""What a map finds. The field names are the keys of `results.json`.

Arrays under `sites` have one entry a channel, and NaN where a channel has no value.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

from bci.core.arrays import Floats, Indices
from bci.core.json import OPTIONAL
from bci.maps.ripples import RippleDetector
from bci.maps.settings import MapSettings


@dataclass(frozen=True)
class RecordingInfo:
    """The recording, and the rate at which it was analysed."""

    duration_s: float
    rate_hz: float
    analysis_rate_hz: float
    mains_hz: float | None
    channels: list[str]
    positions_mm: Floats | None
    bad_channels: dict[str, str]
    lost_share: float
    n_epochs: int | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Skipped:
    """An analysis that the recording does not support."""

    analysis: str
    reason: str


@dataclass(frozen=True)
class EvokedSites:
    """Each channel's peak and gamma. `p_value` is corrected for multiple comparisons."""

    amplitude_uv: Floats
    error_uv: Floats
    latency_ms: Floats
    p_value: Floats
    n_trials: Indices
    gamma_uv: Floats | None = field(default=None, metadata=OPTIONAL)
    high_gamma_rise_db: Floats | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Peak:
    """The entries of `EvokedSites` for one channel."""

    site: str
    amplitude_uv: float
    error_uv: float
    latency_ms: float
    p_value: float
    n_trials: int
    gamma_uv: float | None = field(default=None, metadata=OPTIONAL)
    high_gamma_rise_db: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Evoked:
    """One condition. `min_peak_uv` is the smallest significant peak on a typical channel."""

    label: str
    n_trials: int
    n_responding: int
    min_peak_uv: float | None = field(metadata={"key": "least_peak_uv"})
    peak: Peak | None
    gamma_site: str | None
    sites: EvokedSites


@dataclass(frozen=True)
class OtherPeak:
    """A peak of one average that is not the one mapped."""

    label: str
    site: str
    amplitude_uv: float
    error_uv: float
    latency_ms: float


@dataclass(frozen=True)
class Windows:
    """How the spans in `settings` came about.

    Attributes:
        chosen: The keys that the user left open.
        search_s: All that was searched for a response.
        search_ends_s: Where each condition's own response must end, as the next stimulus comes.
        outside: The largest response, if the map does not hold it.
        n_peaks_outside: The averages, one a site and condition, that peak outside `peak_s`.
        earlier: A significant peak before the largest, of the other sign and over half its size.
        not_significant: A turning point in `peak_s` that tops the largest peak, but fails the test.
        n_short_trials: Cut trials that were left out, as they do not hold `window_s`.
    """

    chosen: list[str]
    search_s: tuple[float, float]
    search_ends_s: dict[str, float]
    outside: OtherPeak | None
    n_peaks_outside: int
    earlier: OtherPeak | None
    not_significant: OtherPeak | None
    n_short_trials: int


@dataclass(frozen=True)
class EvokedSpectrum:
    """One site's spectrum after the stimuli of one condition, and at rest."""

    label: str
    site: str
    frequencies_hz: Floats
    evoked_nv_rthz: Floats
    spontaneous_nv_rthz: Floats


@dataclass(frozen=True)
class CorrelationBin:
    """The correlation of the channel pairs at one distance."""

    distance_mm: float
    n_pairs: int
    median: float
    quartiles: tuple[float, float]


@dataclass(frozen=True)
class RestSites:
    """Each channel's broadband level at rest."""

    rms_uv: Floats


@dataclass(frozen=True)
class Spontaneous:
    """Activity at rest. `shown_s` is the middle of the excerpt in the report."""

    duration_s: float
    sites: RestSites
    band_envelopes_uv: dict[str, Floats]
    correlation: list[CorrelationBin]
    shown_s: float


@dataclass(frozen=True)
class RippleStatistics:
    """One site's ripples by one detector."""

    detector: RippleDetector
    count: int
    searched_s: float
    per_s: float
    median_duration_ms: float | None
    duration_sd_ms: float | None
    mean_frequency_hz: float | None
    frequency_sd_hz: float | None
    median_peak_uv: float | None


@dataclass(frozen=True)
class RippleSites:
    """Each channel's ripple rate, and its background in the detector's band."""

    ripples_per_s: Floats
    ripple_background_uv: Floats


@dataclass(frozen=True)
class RippleSummary(RippleStatistics):
    """The site that the report shows, by both rules, and the rate of every site."""

    site: str
    other_rule: RippleStatistics
    sites: RippleSites


@dataclass(frozen=True)
class ResponseScore:
    """One planted response. The amplitude and the errors are given only if it was found."""

    condition: str
    side: str
    main: bool
    planted_mm: Floats
    planted_latency_ms: float
    found: bool
    false_sites: int
    site: str
    planted_uv: float
    site_error_mm: float | None = field(default=None, metadata=OPTIONAL)
    site_error_electrodes: float | None = field(default=None, metadata=OPTIONAL)
    latency_error_ms: float | None = field(default=None, metadata=OPTIONAL)
    amplitude_uv: float | None = field(default=None, metadata=OPTIONAL)


@dataclass(frozen=True)
class Proportion:
    """A share with its exact 95 % interval."""

    share: float
    ci_low: float
    ci_high: float


@dataclass(frozen=True)
class RippleScore:
    """One rule at one site. `place` is `shown`, or `centre` for that of the planted patch."""

    rule: str
    place: str
    site: str
    site_snr_db: float | None
    n_found: int
    n_matched: int
    precision: Proportion | None
    recall: Proportion | None
    n_false_without: int
    false_per_s: float


@dataclass(frozen=True)
class FalseDetections:
    """Detections over the whole array in the same recording without ripples."""

    count: int
    site_seconds: float
    per_s: float
    worst_site_per_s: float


@dataclass(frozen=True)
class RippleTruth:
    """The planted ripples, and how well they were detected."""

    snr_db: float
    n_planted: int
    median_duration_ms: float | None
    mean_frequency_hz: float | None
    site_error_mm: float | None
    site_error_electrodes: float | None
    scores: list[RippleScore]
    without_ripples: FalseDetections


@dataclass(frozen=True)
class TruthScores:
    """The findings against a simulation's ground truth."""

    responses: list[ResponseScore]
    ripples: RippleTruth | None


@dataclass(frozen=True)
class MapResult:
    """Every analysis that the recording supports."""

    simulated: bool
    frontend: str | None
    notes: Sequence[str]
    recording: RecordingInfo
    settings: MapSettings
    left_out: list[Skipped]
    evoked: list[Evoked]
    spectra: list[EvokedSpectrum]
    spontaneous: Spontaneous | None
    ripples: RippleSummary | None
    truth: TruthScores | None
    windows: Windows | None = field(default=None, metadata=OPTIONAL)
