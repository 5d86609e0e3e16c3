"""Whether a daisy chain can be clocked: equations 1 to 6 of Sporer et al. (2024)."""

import cmath
import math
from dataclasses import dataclass

from scipy import constants, optimize

from bci.core.errors import UserError
from frontends.neurobus.parameters import NeuroBusParameters

_HALF_SWING = math.log(2)  # An RC step crosses the middle after this many time constants.


@dataclass(frozen=True)
class BusTiming:
    """The timing of one chain, whose chips are evenly spaced."""

    device: NeuroBusParameters

    @property
    def data_clock_hz(self) -> float:
        """The clock that empties the chain once a sample (equation 1)."""
        return self.device.word_bits * self.device.sample_rate_hz * self.device.chips_per_chain

    @property
    def needed_clock_hz(self) -> float:
        """That clock, or the modulator's if it is faster, since a chip can only divide."""
        return max(self.data_clock_hz, self.device.oversampling * self.device.sample_rate_hz)

    @property
    def clock_hz(self) -> float:
        """The clock on the bus."""
        return self.device.bus_clock_hz or self.needed_clock_hz

    @property
    def length_mm(self) -> float:
        """The length of the whole chain."""
        return self.device.bus_length_mm or self._shortest_mm

    @property
    def hop_mm(self) -> float:
        """The trace between two chips."""
        return self.length_mm / self.device.chips_per_chain

    @property
    def load_f(self) -> float:
        """What one chip drives: the trace to the next, and its pad."""
        return self.hop_mm * self.device.trace_f_mm + self.device.pad_f

    @property
    def data_delay_s(self) -> float:
        """The time that a bit takes over one hop: flight (equation 5) and charging."""
        return self._flight_s + _HALF_SWING * self._hop_rc_s

    @property
    def skew_s(self) -> float:
        """The receiver's clock edge less the sender's, at the worst hop.

        That is the one next to the clock's driver, which charges all the line behind it.
        """
        n_chips = self.device.chips_per_chain
        late_s = self._flight_s + _HALF_SWING * self._hop_rc_s * (n_chips - 1)
        return late_s if self.device.clock_routing == "with_data" else -late_s

    @property
    def hold_slack_s(self) -> float:
        """The margin in equation 2. Negative skew only helps, so none is counted on."""
        arrival_s = self.data_delay_s + self.device.register_delay_s
        return arrival_s - self.device.hold_s - max(self.skew_s, 0)

    @property
    def setup_slack_s(self) -> float:
        """The margin in equation 3. Positive skew only helps, so none is counted on."""
        arrival_s = self.data_delay_s + self.device.register_delay_s
        return 1 / self.clock_hz + min(self.skew_s, 0) - arrival_s - self.device.setup_s

    @property
    def longest_hop_mm(self) -> float:
        """The trace at which flight time alone would break setup (equation 6)."""
        return self.hop_mm / (2 * self._flight_s * self.clock_hz)

    @property
    def longest_bus_mm(self) -> float:
        """The length at which the last chip gets the clock's third harmonic at half power."""
        n_chips = self.device.chips_per_chain

        def excess_loss(rc_radians: float) -> float:
            # The gain of n equal RC sections is cosh(g / 2) / cosh((n + 1/2) g).
            spread = cmath.acosh(1 + 0.5j * rc_radians)
            return abs(cmath.cosh((n_chips + 0.5) * spread) / cmath.cosh(spread / 2)) - math.sqrt(2)

        hop_rc_s = optimize.brentq(excess_loss, 0, 4 / n_chips**2) / (6 * math.pi * self.clock_hz)
        # The time constant of a hop is quadratic in its length.
        linear = self.device.trace_ohm_mm * self.device.pad_f
        square = self.device.trace_ohm_mm * self.device.trace_f_mm
        return n_chips * 2 * hop_rc_s / (linear + math.sqrt(linear**2 + 4 * square * hop_rc_s))

    def check(self) -> None:
        """Refuse a bus that cannot work, with the figure that fails."""
        self._check_clock()
        self._check_length()
        if self.hold_slack_s <= 0:
            raise UserError(
                f"NeuroBus misses the hold time by {-1e9 * self.hold_slack_s:.3g} ns, so bits "
                "would race through two chips. Use clock_routing=against_data, and a hold_s under "
                "register_delay_s."
            )
        if self.setup_slack_s < 0:
            raise UserError(
                f"NeuroBus misses the setup time by {-1e9 * self.setup_slack_s:.3g} ns at a bus "
                f"clock of {self.clock_hz / 1e6:.3g} MHz. Lower chips_per_chain, bus_length_mm, "
                "register_delay_s or setup_s."
            )

    def _check_clock(self) -> None:
        device = self.device
        need = (
            f"word_bits × sample_rate_hz × chips_per_chain is {self.data_clock_hz / 1e6:.4g} MHz "
            f"and oversampling × sample_rate_hz is "
            f"{device.oversampling * device.sample_rate_hz / 1e6:.4g} MHz"
        )
        if self.clock_hz < self.needed_clock_hz * (1 - 1e-9):
            raise UserError(
                f"NeuroBus.bus_clock_hz is {self.clock_hz / 1e6:.4g} MHz, but {need}. Give at "
                "least the higher of the two, or null to let it follow them."
            )
        if self.clock_hz > device.fastest_clock_hz:
            raise UserError(
                f"NeuroBus would clock its bus at {self.clock_hz / 1e6:.4g} MHz, but "
                f"fastest_clock_hz is {device.fastest_clock_hz / 1e6:.4g} MHz: {need}. Lower these "
                "or bus_clock_hz; channels past one chain go on parallel chains."
            )

    def _check_length(self) -> None:
        device = self.device
        if self.length_mm < self._shortest_mm * (1 - 1e-9):
            raise UserError(
                f"NeuroBus.bus_length_mm is {self.length_mm:g}, too short for "
                f"{device.chips_per_chain} chips. Give at least {self._shortest_mm:g}."
            )
        if self.length_mm > (longest_mm := self.longest_bus_mm):
            raise UserError(
                f"NeuroBus has a bus length of {self.length_mm:g} mm, but a clock of "
                f"{self.clock_hz / 1e6:.3g} MHz passes {device.chips_per_chain} chips over at most "
                f"{math.floor(longest_mm)} mm. Lower bus_length_mm or chips_per_chain."
            )
        if self.load_f > device.drive_f:
            raise UserError(
                f"NeuroBus chips {self.hop_mm:.3g} mm apart load each other with "
                f"{1e12 * self.load_f:.3g} pF, but drive_f is {1e12 * device.drive_f:.3g} pF. "
                "Lower bus_length_mm."
            )

    @property
    def _shortest_mm(self) -> float:
        return self.device.chips_per_chain * self.device.chip_pitch_mm

    @property
    def _flight_s(self) -> float:
        return 1e-3 * self.hop_mm * math.sqrt(self.device.permittivity) / constants.c

    @property
    def _hop_rc_s(self) -> float:
        return self.hop_mm * self.device.trace_ohm_mm * self.load_f
