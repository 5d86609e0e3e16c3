"""Chip and chain files as people save and type them."""

import re
from pathlib import Path

import pytest
from files.fuzzing import corrupted, result_or_refusal
from files.layouts import csv
from hypothesis import given
from omegaconf import OmegaConf

from bci import UserError
from experiments.common.parts import build_frontend, build_frontends, read_yaml

CHIP = """_target_: frontends.Datasheet  # 0.9 µVrms, "typical"
name: "chip é"
noise_nv_rthz: 45
band_hz:
  - 0.5
  - 400
range_vpp: 0.01
bits: 12
rate_hz: 2000
power_w: 4e-6
"""
SETTINGS = {"_target_": "frontends.Datasheet", "name": "chip é", "noise_nv_rthz": 45}
SETTINGS |= {"band_hz": [0.5, 400], "range_vpp": 0.01, "bits": 12, "rate_hz": 2000, "power_w": 4e-6}

VARIANTS = {
    "utf-8 mark": CHIP.encode("utf-8-sig"),
    "utf-16": CHIP.encode("utf-16"),
    "utf-16 without a mark": CHIP.encode("utf-16-le"),
    "windows-1252": CHIP.encode("cp1252"),
    "another code page in a comment": "# шум\n".encode("cp1251") + CHIP.encode(),
    "windows line ends": CHIP.replace("\n", "\r\n"),
    "tabs": CHIP.replace("  ", "\t").replace(": ", ":\t"),
    "no-break spaces": re.sub(r"(?<!chip) ", "\xa0", CHIP),
    "smart quotes": re.sub(r'"(.*?)"', "\u201c\\1\u201d", CHIP),
    "unicode minus and dashes": CHIP.replace("e-6", "e\u22126").replace("- ", "\u2013 "),
    "decimal commas": re.sub(r"(\d)\.(\d)", r"\1,\2", CHIP),
    "a leading zero": CHIP.replace("45", "045").replace("12", "012"),
    "numbers in quotes": CHIP.replace("45", "'45'").replace("400", '"400"'),
    "keys in capitals": re.sub(r"(?m)^\w+", lambda key: key[0].upper(), CHIP),
    "a code fence": f"```yaml\n{CHIP}```\n",
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_variant_gives_the_clean_settings(variant):
    assert read_yaml(csv(VARIANTS[variant], "chip.yaml")) == SETTINGS


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_a_chip_saved_on_windows_is_built(encoding):
    csv(CHIP.encode(encoding), "CHIP.YAML")
    config = OmegaConf.create({"frontends": ["CHIP.YAML"], "devices": {}, "seed": 0})
    assert build_frontends(config)["chip é"].noise_nv_rthz == 45


def test_a_chain_finds_a_table_by_a_windows_path():
    Path("chips/data").mkdir(parents=True)
    table = "Frequency (Hz);Noise (nV/rtHz)\r\n1;45,5\r\n1000;45,5\r\n"
    csv(table.encode("utf-16"), "chips/data/Noise.CSV")
    stage = "\t- _Target_: frontends.Datasheet\n\t\tNoise_CSV: data\\noise.csv\n"
    csv(f"_target_: frontends.Chain\nStages:\n{stage}", "chips/chain.yml")
    _, chain = build_frontend(OmegaConf.create({"file": "chips/chain.yml"}), 0)
    assert Path(chain.stages[0].noise_csv) == Path("chips/data/Noise.CSV").absolute()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CHIP + "Bits: 10\n", r"line 11 sets 'bits' again, after line 8"),
        (CHIP.replace("2000", "2,000"), r"line 9: rate_hz is '2,000', which may mean 2 or 2000"),
        (CHIP.replace("45", "45 nV"), r"line 3: noise_nv_rthz is '45 nV'.*without a unit"),
        (CHIP.replace("bits: ", "bits:"), r"line 8: 'bits:12' needs a colon and a space"),
        (CHIP.replace("bits:", "bits ="), r"line 8: 'bits = 12' needs a colon"),
        (CHIP.replace("  - 400", "\t- 400"), r"line 6 is indented with a tab and line 5"),
        (CHIP + "cmrr_db: [1, 2\nseed: 1\n", r"line 11: 'cmrr_db: \[1, 2' is not valid YAML"),
        ("My chip\n" + CHIP, r"line 1: 'My chip'.*with #"),
        (CHIP + 'noise_csv: "C:\\data\\a.csv"\n', r"line 11.*single quotes"),
        (CHIP + 'noise_csv: "data\\noise.csv"\n', r"line 11.*single quotes"),
        ("{_target_: frontends.Datasheet, noise_nv_rthz: 4,5}", r"line 1: 5 is no key"),
        (CHIP.replace("µ", "").replace("é", "шум").encode("cp1251"), r"line 2 is not UTF-8"),
        (CHIP.replace("Datasheet", "datasheet"), r"Cannot load frontend._target_"),
        ("", r"names no class"),
    ],
)
def test_a_fault_is_named_with_its_line(text, message):
    with pytest.raises(UserError, match=message):
        build_frontend(OmegaConf.create({"file": str(csv(text, "chip.yaml"))}), 0)


@given(corrupted(CHIP.encode()))
def test_a_corrupted_chip_file_gives_settings_or_a_refusal(content):
    result_or_refusal(lambda: read_yaml(csv(content, "chip.yaml")))


def test_a_stored_configuration_that_was_saved_as_utf16_is_refused_by_name(bci):
    csv("seed: 1\n".encode("utf-16"), "config.yaml")
    stored = "--config-dir", Path.cwd(), "--config-name", "config"
    assert "Save it as UTF-8" in bci("sweep", *stored, refused=True)
