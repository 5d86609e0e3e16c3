"""The choppers and the amplifier, step by step at the chopper's clock."""

import math

import numpy as np

from bci.core.arrays import Floats, Volts, as_block, block_length
from bci.core.protocols import Stage
from bci.dsp.jit import kernel
from bci.dsp.noise import ColouredNoise
from frontends.conditions import Setup
from frontends.igzo_afe.amplifier import LOWEST_HZ, Amplifier

STEPS_PER_CHOP = 16


@kernel
def _run(
    volts: Floats, errors: Floats, first: int, table: Floats, decay: Floats, state: Floats
) -> None:
    """Overwrite `errors`, the amplifier's own noise and offset, with the de-chopped output."""
    slow, fast = state[0], state[1]
    for sample in range(volts.shape[0]):
        step = (first + sample) % len(table)
        chop, direct = table[step, 0], table[step, 1]
        from_slow, from_fast = table[step, 2], table[step, 3]
        row, out = volts[sample], errors[sample]
        for channel in range(row.shape[0]):
            drive = chop * row[channel] + out[channel]
            slow_gap, fast_gap = slow[channel] - drive, fast[channel] - drive
            out[channel] = direct * drive + from_slow * slow_gap + from_fast * fast_gap
            slow[channel] = drive + decay[0] * slow_gap
            fast[channel] = drive + decay[1] * fast_gap


class ChoppedStage:
    """Chopper, noisy amplifier and de-chopper, divided by the pass-band gain.

    The input is held over each step, and the output is its mean over the step. Both poles settle
    as exact exponentials, so the result holds even where the amplifier is faster than a step.
    """

    def __init__(self, amplifier: Amplifier, offsets_v: Volts, setup: Setup) -> None:
        rng = setup.noise_rng("amplifier")
        self._noise = ColouredNoise(
            amplifier.noise_v_rthz, setup.rate_hz, setup.n_channels, rng, lowest_hz=LOWEST_HZ
        )
        corners_hz, gains = amplifier.partial_fractions()
        rates = 2 * math.pi * corners_hz / setup.rate_hz  # Of settling, in 1/steps.
        self._decay = np.exp(-rates)
        self._table = _step_table(amplifier, rates, gains / amplifier.passband_gain, setup.rate_hz)
        self._offsets_v, self._state = offsets_v, np.zeros((2, setup.n_channels))
        self._step = 0

    def process(self, block: Volts) -> Volts:
        """Return the block as it leaves the de-chopper, ripple included."""
        block = as_block(block, len(self._offsets_v))
        out = self._noise.draw(len(block))
        out += self._offsets_v
        _run(block, out, self._step, self._table, self._decay, self._state)
        self._step = (self._step + len(block)) % STEPS_PER_CHOP
        return out


def _step_table(amplifier: Amplifier, rates: Floats, gains: Floats, clock_hz: float) -> Floats:
    """Return, for each step of a period, the chopper's sign and the weights of the output."""

    def sign(steps: Floats) -> Floats:
        low = (steps % STEPS_PER_CHOP >= STEPS_PER_CHOP / 2) & (amplifier.chop_hz is not None)
        return np.where(low, -1.0, 1.0)

    steps = np.arange(STEPS_PER_CHOP, dtype=float)
    # The de-chopper switches a share `part` of the way through a step.
    whole, part = divmod(amplifier.lag_s * clock_hz, 1)
    early, late = sign(steps - whole - 1), sign(steps - whole)
    before, over_all = -np.expm1(-rates * part) / rates, -np.expm1(-rates) / rates
    direct = gains.sum() * (early * part + late * (1 - part))
    settling = gains * (np.outer(early, before) + np.outer(late, over_all - before))
    return np.column_stack([sign(steps), direct, settling])


class WarmedUp:
    """Run a stage on its first sample for a while, as a bench waits after switching on."""

    def __init__(self, stage: Stage, n_steps: int) -> None:
        self._stage = stage
        self._n_to_run = self._n_to_drop = -(-n_steps // STEPS_PER_CHOP) * STEPS_PER_CHOP

    def process(self, block: Volts) -> Volts:
        """Return what the stage completes, from the first real sample on."""
        early = []
        while self._n_to_run and len(block):
            count = min(self._n_to_run, block_length(block.shape[1]))
            early.append(self._feed(np.repeat(block[:1], count, axis=0)))
            self._n_to_run -= count
        out = self._feed(block)
        return np.concatenate([*early, out]) if early else out

    def _feed(self, block: Volts) -> Volts:
        out = self._stage.process(block)
        n_dropped = min(self._n_to_drop, len(out))
        self._n_to_drop -= n_dropped
        return out[n_dropped:].copy() if n_dropped else out
