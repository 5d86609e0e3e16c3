"""What every front end shares: its settings, and playing a signal through it."""

import logging
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bci.core.arrays import Floats, Volts, block_length
from bci.core.datasheet import Budget
from bci.core.errors import UserError, require_choice, require_count, require_number
from bci.core.protocols import Stage
from bci.core.recording import Recording
from bci.dsp.resample import Resampler
from bci.dsp.series import Series
from bci.io.conversion import RecordingLike, as_recording
from frontends.budget import DEFAULT_BAND_HZ, nef_flags, noise_efficiency_factor
from frontends.conditions import Interference, Setup
from frontends.epochs import PADDING_S, play_epochs
from frontends.parameters import (
    Parameter,
    check_parameters,
    list_parameters,
    no_effect,
    outside_checked_range,
)
from frontends.running import Running, Wired, play

_log = logging.getLogger(__name__)
_DIAMETER = "electrode_diameter_um"


@dataclass(frozen=True, kw_only=True)
class FrontEnd(ABC):
    """A recording device. The object holds its settings; `open` and `replay` run it.

    Args:
        seed: Picks the manufactured copy (mismatch, dead sites) and its noise.
        fidelity: `circuit` runs the mechanism at its own clock; `fast` computes the same in-band
            result directly.
        wired_channels: Only these input columns, counted from 0, have a site; the others come
            back flat, and so are dropped from the features. By default all have one.
        circuit_limit_s: A `circuit` replay that is estimated to take longer is refused.
    """

    name: ClassVar[str] = "frontend"
    """The device's name in commands and reports."""

    loses_samples: ClassVar[bool] = False
    """Whether the output may hold NaN for samples that did not arrive."""

    _tick_s: ClassVar[float] = 75e-9
    """Roughly what the `circuit` model takes for one channel and one step of its clock."""

    seed: int = 0
    fidelity: str = "fast"
    wired_channels: Sequence[int] | None = None
    circuit_limit_s: float = 300.0

    def __post_init__(self) -> None:
        require_count("seed", self.seed, minimum=0)
        require_choice("fidelity", self.fidelity, ("fast", "circuit"))
        require_number("circuit_limit_s", self.circuit_limit_s, above=0)
        if (wired := self.wired_channels) is not None:
            if np.ndim(wired) != 1 or not len(wired):
                raise UserError(f"wired_channels is {wired!r}. Give a list, as [0,1,5].")
            channels = {require_count("wired_channels", each, minimum=0) for each in wired}
            object.__setattr__(self, "wired_channels", tuple(sorted(channels)))
        check_parameters(self)

    @abstractmethod
    def build(self, setup: Setup) -> Stage:
        """Return a new stage from electrode volts to input-referred output volts.

        It takes `setup.rate_hz`. It returns that rate too, except that a circuit with a
        `clock_hz` returns `output_rate_hz`. A `delay_s` attribute on it is removed by `open`,
        and `clipped_samples` and `dead_sites` from a `counts()` method are reported.
        """

    @property
    def output_rate_hz(self) -> float | None:
        """The rate at which each site is delivered; None for a device that takes any rate."""
        return None

    @property
    def clock_hz(self) -> float | None:
        """The input rate of the `circuit` model; None where one model serves both fidelities."""
        return None

    @property
    def nominal_gain(self) -> float | None:
        """The gain in V/V by which the output was divided to refer it to the input, if known."""
        return None

    def noise_sources(self, hz: Floats, rate_hz: float) -> dict[str, Floats]:
        """Return each noise source's spectrum in V²/Hz, for the median site recorded at `rate_hz`.

        The spectra are closed forms, referred to the input through the gain at each frequency.
        The usual names are electrode, thermal, flicker, folding, quantisation and ripple. A tone is
        spread over its bin of `hz`. A device that states no noise budget returns none.
        """
        return {}

    def flags(self) -> list[str]:
        """Return a sentence for each reason to doubt the results at these settings.

        A device adds those of its own: combinations that break the circuit, or its model.
        """
        return outside_checked_range(self) + nef_flags(self._stated_nef)

    def inactive_keys(self) -> dict[str, str]:
        """Return the parameters that cannot act at these settings, each with the reason.

        A reason completes "it has no effect while ...", as in "mux_ratio is 1".
        """
        return {}

    def budget(self, n_sites: int | None = None) -> Budget | None:
        """Return the cost of recording this many sites (by default, one array), where known."""
        return None

    @property
    def electrode_diameter_mm(self) -> float | None:
        """The size of contact that sets the impedance and noise; None where no size does."""
        diameter_um = getattr(self, _DIAMETER, None)
        return None if not diameter_um or _DIAMETER in self.inactive_keys() else diameter_um / 1e3

    def with_electrode_diameter(self, diameter_mm: float | None) -> Self:
        """Return the device fitted with disc contacts of this size; itself if it models none.

        A device models them if it has a field `electrode_diameter_um`. A size that was set there
        is replaced with a warning. None (unknown) and 0 (ideal points) leave the device as it is.
        """
        if diameter_mm is None or not require_number("diameter_mm", diameter_mm, minimum=0):
            return self
        return self._with_contacts(round(1e3 * diameter_mm, 9))

    def _with_contacts(self, diameter_um: float) -> Self:
        if getattr(self, _DIAMETER, diameter_um) == diameter_um:
            return self
        changes = self._contact_settings(diameter_um)
        for key, value in changes.items():
            # By identity, so that a user's value counts even where it equals the default.
            if (own := getattr(self, key)) is not getattr(type(self), key, None) and own != value:
                _log.warning(
                    "%s: %s is %s, but the data's contacts are %s mm across, so %s is used. To "
                    "change their size, set data.electrode_diameter_mm.",
                    *(self.name, key, str(own), f"{diameter_um / 1e3:g}", str(value)),
                )
        return replace(self, **changes)

    def _contact_settings(self, diameter_um: float) -> dict[str, Any]:
        """Return the fields that contacts of this size change."""
        return {_DIAMETER: diameter_um}

    def parameters(self) -> list[Parameter]:
        """Return each physical parameter with its value and origin."""
        return list_parameters(self)

    def warnings(self) -> list[str]:
        """Return the flags, and a sentence for each changed parameter that cannot act."""
        inactive = self.inactive_keys()
        return self.flags() + [
            no_effect(each.name, inactive[each.name])
            for each in self.parameters()
            if each.origin == "user" and each.name in inactive
        ]

    def open(
        self,
        n_channels: int,
        input_rate_hz: float,
        output_rate_hz: float | None = None,
        *,
        draw: int = 0,
        interference: Interference | None = None,
    ) -> Running | Wired:
        """Switch the device on, and return it as a stage with its known delay removed.

        The stage's `counts()` gives its `clipped_samples` and `dead_sites`, where it has any.

        Args:
            n_channels: Sites driven. Past the size of the array, more devices are used.
            input_rate_hz: The rate of the blocks to come.
            output_rate_hz: The rate wanted; by default the device's own, or else the input's.
            draw: Picks another run of noise on the same manufactured copy.
            interference: Common-mode and supply tones to apply.
        """
        require_count("n_channels", n_channels)
        require_number("input_rate_hz", input_rate_hz, above=0)
        if self.wired_channels is not None:
            wired = replace(self, wired_channels=None).open(
                len(self.wired_channels),
                input_rate_hz,
                output_rate_hz,
                draw=draw,
                interference=interference,
            )
            return Wired(wired, self.wired_channels, n_channels)
        for sentence in self.warnings():
            # A command has said it already, under the name that the user gave the device.
            _log.warning("%s: %s", self.name, sentence, extra={"unless_said": sentence})
        own_hz = self.output_rate_hz
        wanted_hz = require_number(
            "output_rate_hz", output_rate_hz or own_hz or input_rate_hz, above=0
        )
        if self.fidelity == "circuit" and self.clock_hz is not None:
            takes_hz, gives_hz = self.clock_hz, own_hz or self.clock_hz
        else:
            takes_hz = gives_hz = min(wanted_hz, own_hz or math.inf)
        core = self.build(
            Setup(n_channels, takes_hz, self.seed, draw, interference or Interference())
        )
        chain = Series(
            *_conversion(input_rate_hz, takes_hz, n_channels),
            core,
            *_conversion(gives_hz, wanted_hz, n_channels, getattr(core, "delay_s", 0.0)),
        )
        if n_dead := chain.counts().get("dead_sites"):
            _log.warning("%s has dead or defective sites: %d of %d.", self.name, n_dead, n_channels)
        n_piece = max(1, int(block_length(n_channels) * min(1, input_rate_hz / takes_hz)))
        return Running(chain, n_channels, n_piece, wanted_hz / input_rate_hz)

    def replay(
        self, recording: RecordingLike, *, draw: int = 0, interference: Interference | None = None
    ) -> Recording:
        """Play a recording through the device. The result has its shape, rate and timing.

        Each epoch is played alone, after a lead-in made from its own start, with noise of its own.
        A recording that states the size of its contacts is played through such contacts.

        Args:
            recording: A `Recording`, or MNE's `Raw` or `Epochs`.
            draw: Picks another run of noise on the same manufactured copy.
            interference: Common-mode and supply tones to apply.

        Returns:
            A `Recording` of input-referred volts, whose `to_mne` gives MNE's object.
        """
        recording = as_recording(recording)
        device = self.with_electrode_diameter(recording.electrode_diameter_mm)
        self._refuse_if_too_costly(recording)
        n_channels, rate_hz = recording.n_channels, recording.rate_hz

        def switch_on(draw: int) -> Running | Wired:
            return device.open(n_channels, rate_hz, rate_hz, draw=draw, interference=interference)

        def blocks() -> Iterator[Volts]:
            if recording.epochs:
                n_clipped = yield from play_epochs(switch_on, recording, self.seed, draw)
            else:
                yield from play(stage := switch_on(draw), recording)
                n_clipped = stage.counts().get("clipped_samples", 0)
            if n_clipped:
                _log.warning(
                    "%s clipped %d samples while replaying %d channels for %.3g s.",
                    *(self.name, n_clipped, n_channels, recording.duration_s),
                )

        return recording.with_blocks(blocks, allow_lost=recording.allow_lost or self.loses_samples)

    @cached_property
    def _stated_nef(self) -> float | None:
        """The NEF that the budget and the noise sources imply, without the electrodes' noise."""
        if (budget := self.budget()) is None or budget.amplifier_current_a is None:
            return None
        low_hz, high_hz = budget.band_hz or DEFAULT_BAND_HZ
        rate_hz = self.output_rate_hz or 4 * high_hz
        high_hz = min(high_hz, 0.45 * rate_hz)
        hz = np.geomspace(min(max(low_hz, 0.1), high_hz / 2), high_hz, 48)
        sources = self.noise_sources(hz, rate_hz)
        own = [power for name, power in sources.items() if "electrode" not in name]
        if not own:
            return None
        mean_v2_hz = np.trapezoid(sum(own, 0 * hz), hz) / (hz[-1] - hz[0])
        return noise_efficiency_factor(math.sqrt(mean_v2_hz), budget.amplifier_current_a)

    def _refuse_if_too_costly(self, recording: Recording) -> None:
        if self.fidelity != "circuit" or self.clock_hz is None:
            return
        n_channels = len(self.wired_channels or range(recording.n_channels))
        played_s = recording.duration_s + PADDING_S * len(recording.epochs)
        n_ticks = n_channels * played_s * self.clock_hz
        if (cost_s := n_ticks * self._tick_s) > self.circuit_limit_s:
            raise UserError(
                f"{self.name} at circuit fidelity would take {n_ticks:.1e} steps, roughly "
                f"{cost_s:.0f} s, for {n_channels} channels over {recording.duration_s:.0f} s. "
                "Use fidelity=fast, fewer channels or a shorter recording, or raise its "
                f"circuit_limit_s from {self.circuit_limit_s:g}."
            )


def _conversion(from_hz: float, to_hz: float, n_channels: int, delay_s: float = 0.0) -> list[Stage]:
    if from_hz == to_hz and delay_s == 0:
        return []
    return [Resampler(from_hz, to_hz, n_channels, advance_s=delay_s)]
