import pytest

from bci import read_results
from bci.core.claims import Claim, Reproduction
from bci.core.json import from_json
from bci.report.claims import claims_report
from support import SAMPLES

PAPERS = ["gfet_roic", "igzo_afe", "neurobus", "tft_mux", "wireless"]


@pytest.mark.parametrize("name", PAPERS)
def test_every_paper_has_its_rows_and_each_miss_its_reason(bci, name):
    bci("reproduce", f"frontends=[{name}]", "out=run")
    claims = read_results("run")["claims"]
    assert len({claim["name"] for claim in claims}) == len(claims) >= 9
    assert sum(claim["kind"] == "predicted" for claim in claims) >= 4
    for claim in claims:
        assert claim["frontend"] == name
        assert (claim["measured"] is None) == (claim["kind"] == "not reproducible"), claim
        assert claim["agrees"] or claim["note"], claim
        assert claim["agrees"] or claim["kind"] != "fitted", claim


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [
        ("about", [False, True, False]),
        ("at most", [True, True, False]),
        ("at least", [False, True, True]),
    ],
)
def test_agreement_follows_the_relation(relation, verdicts):
    row = {"name": "x", "paper": 10, "unit": "", "kind": "predicted", "tolerance": 1, "source": ""}
    assert [Claim(**row, measured=x, relation=relation).agrees for x in (8, 10.5, 12)] == verdicts


def test_a_device_without_a_paper_is_refused(bci):
    assert "tft_mux" in bci("reproduce", "frontends=[ideal]", refused=True)


def test_stored_claims_open_and_render():
    results = from_json(Reproduction, read_results(SAMPLES / "reproduce_results_v1.json"))
    assert "predicted" in claims_report(results).answer
