"""The wireless device's codec, frames and radio."""

import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from bci import UserError
from frontends import Setup, WirelessEcog
from frontends.wireless import codec
from frontends.wireless.frames import Frame, FrameParser, crc16, framed_bytes, pack_frame
from frontends.wireless.radio import DAMAGED, DELIVERED, LATE, OVERFLOWED, Transmitters
from frontends.wireless.telemetry import BitTrueTelemetry, Load, Telemetry
from support import block_sizes, in_blocks

often = settings(max_examples=120)


@st.composite
def blocks_of_codes(draw):
    """Any codes, or codes bunched about a level so that some fit and some escape."""
    bits = draw(st.integers(4, 16))
    width = draw(st.sampled_from([codec.PLAIN, *range(2, bits)]))
    shape = draw(st.tuples(st.integers(0, 6), st.integers(1, 12)))
    level, reach = draw(st.integers(0, 2**bits - 1)), draw(st.sampled_from([2**width, 2**bits]))
    values = st.integers(max(0, level - reach), min(2**bits - 1, level + reach))
    return draw(arrays(np.int64, shape, elements=values, fill=st.nothing())), bits, width


def spelled_out(codes, bits, width):
    """Equations 1 and 2 and the escape, as a string of ones and zeros."""
    words = []
    for row in codes.tolist():
        if width == codec.PLAIN:
            words += [f"{code:0{bits}b}" for code in row]
            continue
        baseline = math.floor(sum(row) / len(row) + 0.5)
        words.append(f"{baseline:0{bits}b}")
        for code in row:
            fits = abs(code - baseline) < 2 ** (width - 1)
            escape = f"1{'0' * (width - 1)}{code:0{bits}b}"
            words.append(f"{(code - baseline) % 2**width:0{width}b}" if fits else escape)
    return "".join(words)


@often
@given(blocks_of_codes())
def test_the_codec_returns_any_input_and_packs_it_as_specified(case):
    codes, bits, width = case
    data = codec.encode(codes, bits, width)
    np.testing.assert_array_equal(codec.decode(data, codes.shape, bits, width), codes)
    text = spelled_out(codes, bits, width)
    assert "".join(f"{byte:08b}" for byte in data) == text + "0" * (-len(text) % 8)


def test_every_difference_returns_with_the_papers_widths():
    codes = np.stack(np.meshgrid(np.arange(1024), [0, 1, 511, 1023]), axis=-1).reshape(-1, 2)
    data = codec.encode(codes, 10, 5)
    np.testing.assert_array_equal(codec.decode(data, codes.shape, 10, 5), codes)


@given(blocks_of_codes().filter(lambda case: len(case[0])), st.integers(1, 12))
def test_the_plan_takes_the_shortest_width_and_knows_its_length(case, n_sites):
    codes, bits, _ = case
    levels, widths = (codes - 2 ** (bits - 1)).astype(np.float32), np.arange(2, bits)
    plan = codec.plan_frames(levels, np.array([[0, len(codes)]]), n_sites, bits, widths, len(codes))
    for device, (width, n_bits, _) in enumerate(plan[:, 0].T):
        own = codes[:, device * n_sites :][:, :n_sites]
        lengths = {each: len(spelled_out(own, bits, each)) for each in (codec.PLAIN, *widths)}
        assert n_bits == lengths[width] == min(lengths.values())


@pytest.mark.parametrize(("n", "m", "saving"), [(8, 5, 0.375), (36, 5, 17 / 36), (4, 3, 0.45)])
def test_the_saving_is_equation_4_when_every_difference_fits(n, m, saving):
    rng = np.random.default_rng(0)
    codes = rng.integers(20, 1000, (400, 1)) + rng.integers(0, 2 ** (m - 1), (400, n))
    assert 1 - 8 * len(codec.encode(codes, 10, m)) / (10 * codes.size) == pytest.approx(saving)


@often
@given(st.binary(max_size=12), st.integers(0, 255))
def test_the_decoder_gives_codes_in_range_or_nothing(data, width):
    codes = codec.decode(data, (2, 3), 10, width % 12)
    assert codes is None or (codes.min() >= 0 and codes.max() < 1024)
    whole = codec.encode([[5, 900, 7], [1, 2, 3]], 10, 5)
    assert codec.decode(whole[: width % len(whole)], (2, 3), 10, 5) is None
    assert codec.decode(whole + b"\0" + data, (2, 3), 10, 5) is None


@pytest.mark.parametrize("codes", [[[1024]], [[-1]], [[0.5]], [1, 2]])
def test_the_encoder_refuses_what_is_not_a_block_of_codes(codes):
    with pytest.raises(UserError, match="0 to 1023"):
        codec.encode(codes, 10, 5)


def test_the_crc_has_its_catalogued_check_value():
    assert crc16(b"123456789") == 0xD64E  # CRC-16/GENIBUS.


payloads = st.one_of(
    st.binary(max_size=80),
    st.builds(lambda byte, n: bytes([byte]) * n, st.sampled_from([0, 1, 255]), st.integers(0, 600)),
)
frames = st.builds(Frame, st.integers(0, 65535), st.integers(0, 255), payloads)


def parse(data, sizes=(1000,)):
    parser, found, at = FrameParser(600), [], 0
    while at < len(data):
        for size in sizes:
            found += parser.feed(data[at : at + size])
            at += size
    return found


@given(st.lists(frames, max_size=4), block_sizes)
def test_frames_return_however_the_bytes_are_split(sent, sizes):
    assert parse(b"".join(map(pack_frame, sent)), sizes) == sent


def test_frames_return_and_have_the_stated_length_around_each_full_run():
    for n_bytes in (*range(245, 260), *range(500, 512)):
        frame = Frame(0x0101, 1, b"\1" * n_bytes)
        assert len(pack_frame(frame)) == framed_bytes(n_bytes)
        assert parse(pack_frame(frame)) == [frame]


@often
@given(frames, frames, st.data(), block_sizes)
def test_the_parser_finds_the_next_frame_after_any_damage(hurt, following, data, sizes):
    whole = pack_frame(hurt)
    start = data.draw(st.integers(0, len(whole)))
    stop = data.draw(st.sampled_from([start, start + 1, start + 32, len(whole)]))
    damaged = whole[:start] + data.draw(st.binary(max_size=40)) + whole[stop:]
    found = parse(pack_frame(following) + damaged + pack_frame(following), sizes)
    assert found in ([following, following], [following, hurt, following])


def test_no_cut_and_no_wrong_byte_passes_as_another_frame():
    hurt, following = Frame(7, 5, bytes(range(12))), Frame(8, 5, b"next")
    whole, rest = pack_frame(hurt), pack_frame(following)
    for at in range(len(whole)):
        versions = [whole[:at], whole[at + 1 :]]
        versions += [whole[:at] + bytes([byte]) + whole[at + 1 :] for byte in range(256)]
        for damaged in versions:
            assert parse(damaged + rest) in ([following], [hurt, following])


def test_the_parser_keeps_little_of_an_endless_frame():
    parser, frame = FrameParser(100), Frame(1, 0, b"x")
    for _ in range(50):
        assert parser.feed(b"\xff" * 10_000) == []
        assert len(parser._open) <= framed_bytes(100)
    assert (parser.feed(pack_frame(frame)), parser.n_rejected) == ([frame], 1)


def radio_of(**changes):
    return Load.of(WirelessEcog()).radio._replace(**{"bit_error_rate": 0.0} | changes)


def send(radio, n_bytes, n_frames, period_s):
    air = Transmitters(radio, 1, Setup(1, 1000))
    sent = air.send(period_s * np.arange(n_frames), np.full((n_frames, 1), n_bytes))
    return sent.fates[:, 0], sent.settled_s[:, 0], air.usage()[0]


def test_timing_is_nordics():
    # 329 bits, then 73 of acknowledgement, each after 130 µs.
    _, settled_s, usage = send(radio_of(), 64, 1, 1.0)
    assert usage.busy_s == pytest.approx(2 * 461e-6)
    assert settled_s[0] == pytest.approx(461e-6 + 294.5e-6)
    assert radio_of().capacity_bit_s == pytest.approx(555e3, rel=1e-3)
    assert radio_of(acknowledge=False).capacity_bit_s == pytest.approx(256 / 294.5e-6)


@pytest.mark.parametrize(("retries", "acknowledge"), [(0, True), (2, True), (15, False)])
def test_retries_and_losses_follow_the_odds(retries, acknowledge):
    radio = radio_of(bit_error_rate=2e-3, retries=retries, acknowledge=acknowledge)
    fates, _, usage = send(radio, 32, 40_000, 0.1)
    n_tries = retries + 1 if acknowledge else 1
    assert np.mean(fates == DAMAGED) == pytest.approx((1 - 0.998**329) ** n_tries, rel=0.05)
    np.testing.assert_allclose(np.array(usage) / 40_000, radio.expected_usage(32), rtol=0.01)


def test_bursts_take_their_share_of_time_in_runs_of_their_length():
    radio = radio_of(burst_rate_hz=2.0, burst_s=0.05, acknowledge=False)
    lost = send(radio, 32, 1_000_000, 1e-3)[0] != DELIVERED
    assert lost.mean() == pytest.approx(0.05 / 0.55, rel=0.1)
    assert lost.sum() / np.sum(lost[1:] & ~lost[:-1]) == pytest.approx(50, rel=0.1)


def test_retries_and_the_buffer_ride_out_short_bursts():
    short = {"burst_rate_hz": 5.0, "burst_s": 1e-3}
    assert (send(radio_of(**short), 71, 5000, 0.01)[0] == DELIVERED).all()
    assert (send(radio_of(**short, retries=0), 71, 5000, 0.01)[0] == DAMAGED).any()


def test_an_overload_overflows_by_its_excess_or_with_a_large_buffer_comes_late():
    fates, settled_s, _ = send(radio_of(), 64, 20_000, 461e-6)
    assert np.mean(fates == OVERFLOWED) == pytest.approx(0.5, abs=0.002)
    assert (settled_s - 461e-6 * np.arange(20_000)).max() == pytest.approx(32 * 461e-6, rel=0.05)
    fates = send(radio_of(buffer_bytes=65_536), 64, 1000, 461e-6)[0]
    assert np.argmax(fates == LATE) == pytest.approx(0.25 / 461e-6, abs=2)


@pytest.mark.parametrize(
    "changes",
    [
        {"burst_rate_hz": 2, "burst_s": 0.1, "buffer_bytes": 200, "deadline_s": 0.05},
        {"bit_error_rate": 5e-4, "acknowledge": False, "difference_bits": None},
        {"bit_error_rate": 1e-3, "retries": 1, "difference_bits": 2, "frame_samples": 1},
        {"bit_error_rate": 1e-3, "retries": 2, "compression": False, "frame_samples": 50},
        {"burst_rate_hz": 5, "converter_bits": 16, "difference_bits": 15},
    ],
)
def test_the_hosts_parser_recovers_just_the_frames_that_fast_says(changes):
    load, setup = Load.of(WirelessEcog(**changes)), Setup(11, 1000)
    levels = np.random.default_rng(0).normal(0, 9, (1500, 11)).round().astype(np.float32)
    fast, bit_true = (kind(load, 8, 1000, setup) for kind in (Telemetry, BitTrueTelemetry))
    seen = in_blocks(bit_true.process, levels, [7, 0, 200, 33])
    np.testing.assert_array_equal(seen, fast.process(levels))
    assert fast.tally == bit_true.tally
    arrived = ~np.isnan(seen)
    assert 0.2 < arrived.mean() < 1
    assert (arrived[:, 0] != arrived[:, 8]).any()
    np.testing.assert_array_equal(seen[arrived], levels[: len(seen)][arrived])


def test_sequence_numbers_wrap():
    link = BitTrueTelemetry(Load.of(WirelessEcog()), 8, 1000, Setup(2, 1000))
    link.n_frames, link._n_out = 65_530, 655_300
    levels = np.arange(400, dtype=np.float32).reshape(200, 2)
    np.testing.assert_array_equal(link.process(levels), levels[:190])
