"""The NeuroBus daisy chain: its shift register, its errors and its timing."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from bci import UserError
from frontends import NeuroBus, Setup
from frontends.neurobus.bus import BitErrors, Bus, DaisyChain
from support import noise, silence, welch_density


class ErrorsAt:
    def __init__(self, positions):
        self.positions = np.array(sorted(positions), np.int64)

    def among(self, n_bits):
        return self.positions


def clock_by_clock(loaded, sent, n_bits, wrong):
    """Run one frame through single flip-flops, and return the hub's words and the chips'."""
    n_chips = len(loaded)

    def bits_of(words):
        return [word >> place & 1 for word in words for place in reversed(range(n_bits))]

    def words_of(bits):
        return (np.reshape(bits, (-1, n_bits)) @ (1 << np.arange(n_bits)[::-1])).tolist()

    flops, heard = bits_of(loaded), []
    for clock, fed in enumerate(bits_of(sent)):
        slot, bit = divmod(clock, n_bits)
        flops.append(fed)
        for link in range(n_chips + 1):
            flops[link * n_bits] ^= (slot * (n_chips + 1) + link) * n_bits + bit in wrong
        heard.append(flops.pop(0))
    return words_of(heard), words_of(flops)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.integers(1, 6), st.integers(4, 14), st.integers(0, 8), st.integers(0, 1000))
def test_the_chain_is_a_row_of_flip_flops(n_chips, n_bits, n_errors, seed):
    rng = np.random.default_rng(seed)
    loaded, sent = rng.integers(1 << n_bits, size=(2, 1, n_chips))
    wrong = set(rng.integers(n_chips * (n_chips + 1) * n_bits, size=n_errors).tolist())
    received, held = DaisyChain(n_chips, n_bits, ErrorsAt(wrong)).exchange(loaded, sent)
    assert (received[0].tolist(), held[0].tolist()) == clock_by_clock(
        loaded[0].tolist(), sent[0].tolist(), n_bits, wrong
    )


def test_one_bit_error_damages_one_bit_of_one_sample_wherever_it_falls():
    words = np.random.default_rng(0).integers(4096, size=(3, 5))
    n_frame, n_damaged = 5 * 6 * 12, np.zeros((3, 5))
    for position in range(n_frame, 2 * n_frame):
        changed = DaisyChain(5, 12, ErrorsAt([position])).exchange(words, 0 * words)[0] ^ words
        assert sum(int(mask).bit_count() for mask in changed.ravel()) <= 1
        n_damaged += changed != 0
    # The word of chip k makes k + 1 hops. The other errors fall on the hub's filling.
    np.testing.assert_array_equal(n_damaged, np.outer([0, 12, 0], np.arange(1, 6)))


def test_errors_come_at_their_rate_however_the_bits_are_split():
    whole = BitErrors(1e-3, np.random.default_rng(0)).among(2_000_000)
    assert len(whole) == pytest.approx(2000, rel=0.1)
    errors = BitErrors(1e-3, np.random.default_rng(0))
    parts = [start + errors.among(40_000) for start in range(0, 2_000_000, 40_000)]
    np.testing.assert_array_equal(np.concatenate(parts), whole)


@pytest.mark.parametrize("n_chips", [1, 30, 70])
def test_configuration_and_samples_find_their_chips_on_parallel_chains(n_chips):
    rng, bus = np.random.default_rng(0), Bus(NeuroBus(), n_chips, Setup(n_chips, 15000))
    wanted, words = rng.integers(1 << 24, size=n_chips), rng.integers(4096, size=(4, n_chips))
    np.testing.assert_array_equal(bus.configure(wanted), wanted)
    np.testing.assert_array_equal(bus.read(words), words)


def run(device, n_channels=7):
    stage = device.build(
        Setup(n_channels, device.clock_hz if device.fidelity == "circuit" else 15000)
    )
    n_steps = 15 if device.fidelity == "circuit" else 1
    return stage.process(noise(1520 * n_steps, n_channels))[:1500], stage.counts()


def test_bit_errors_damage_single_samples_and_the_same_ones_at_both_fidelities():
    places = []
    for fidelity in ("circuit", "fast"):
        clean, _ = run(NeuroBus(fidelity=fidelity, chips_per_chain=4))
        seen, counts = run(NeuroBus(fidelity=fidelity, chips_per_chain=4, bit_error_rate=1e-4))
        places.append(seen != clean)
        jumps = np.log2(abs(seen - clean)[places[-1]] / (0.025 / 4050))
        np.testing.assert_allclose(jumps, np.rint(jumps), atol=1e-3)
        assert 0 <= counts["damaged_samples"] - places[-1].sum() <= 2
    n_hops = (1 + 2 + 3 + 4) + (1 + 2 + 3)
    assert places[0].sum() == pytest.approx(1500 * 12 * n_hops * 1e-4, rel=0.5)
    np.testing.assert_array_equal(*places)


def test_bit_errors_keep_their_density_at_a_lower_rate():
    def density(**settings):
        seen = NeuroBus(**settings).replay(silence(1, 6)).volts
        return np.linalg.norm(welch_density(seen, 1000, (20, 400), 0.1))

    circuit = density(fidelity="circuit", bit_error_rate=3e-4)
    assert density(bit_error_rate=3e-4) == pytest.approx(circuit, rel=0.12)
    assert circuit > 20 * density()


def test_an_error_while_configuring_is_reported(caplog):
    stage = NeuroBus(bit_error_rate=1e-3).build(Setup(300, 1000))
    # Six bits of trim make 15.5 hops on average.
    assert stage.counts()["misconfigured_chips"] == pytest.approx(300 * 6 * 15.5e-3, rel=0.5)
    assert "wrong trim code" in caplog.text


def test_the_clock_is_equation_1_or_the_modulators():
    clocks_hz = [NeuroBus(chips_per_chain=n).timing.clock_hz for n in (5, 30, 100)]
    assert clocks_hz == pytest.approx([2.7e6, 5.4e6, 18e6])
    assert NeuroBus().timing.longest_hop_mm == pytest.approx(3100, rel=0.01)


@pytest.mark.parametrize("n_chips", [1, 2, 30, 100])
def test_the_longest_bus_halves_the_power_of_the_third_harmonic(n_chips):
    timing = NeuroBus(chips_per_chain=n_chips).timing
    hop_mm = timing.longest_bus_mm / n_chips
    volts, amperes = 1.0, 0.0
    for _ in range(n_chips):
        amperes += volts * 6j * np.pi * timing.clock_hz * (35e-15 * hop_mm + 305e-15)
        volts += amperes * 6 * hop_mm
    assert abs(volts) == pytest.approx(np.sqrt(2))


@pytest.mark.parametrize(
    ("works", "fails", "message"),
    [
        ({"bus_clock_hz": 5.4e6}, {"bus_clock_hz": 5e6}, "bus_clock_hz is 5 MHz.* 5.4 MHz"),
        ({"chips_per_chain": 100}, {"chips_per_chain": 120}, "21.6 MHz.*fastest_clock_hz"),
        ({"bus_length_mm": 220}, {"bus_length_mm": 230}, "bus length of 230 mm"),
        ({"bus_length_mm": 10.5}, {"bus_length_mm": 0.22}, "too short for 30 chips"),
        ({"chips_per_chain": 1, "bus_length_mm": 50}, {"bus_length_mm": 280}, "drive_f"),
        ({"bus_length_mm": 220, "hold_s": 1.8e-9}, {"clock_routing": "with_data"}, "hold time"),
        ({"hold_s": 1.9e-9}, {"hold_s": 2.1e-9}, "hold time"),
        ({"register_delay_s": 184e-9}, {"bus_length_mm": 220}, "setup time"),
    ],
)
def test_a_bus_that_cannot_work_is_refused_with_the_figure(works, fails, message):
    timing = NeuroBus(**works).timing
    assert min(timing.hold_slack_s, timing.setup_slack_s) > 0
    with pytest.raises(UserError, match=message):
        NeuroBus(**works | fails)
