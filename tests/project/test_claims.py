"""The studies' printed summaries against their printed tables. Evidence: published."""

import pytest

from qlib import published
from qlib.published.claims import about, claim


def differing(study):
    claims = published.claims(study).query("verdict == 'differs'")
    return dict(zip(claims.quantity, claims.discrepancy))


def verdicts(study, quantity):
    claims = published.claims(study)
    return list(claims.verdict[claims.quantity.str.contains(quantity)])


@pytest.mark.parametrize(
    ("row", "verdict", "discrepancy"),
    [
        (claim("", "", "161", 161.9), "agrees", ""),
        (claim("", "", "161", 169), "differs", "does not follow"),
        (claim("", "", "161", 169, slip="Elsewhere it has 169."), "differs", "slip of the pen"),
        (claim("", "", "161", 169, guess="We take a midpoint."), "not checkable", ""),
        (about("", "", "1.7", 1.47), "not checkable", ""),
    ],
)
def test_the_rule(row, verdict, discrepancy):
    assert (row["verdict"], row["discrepancy"]) == (verdict, discrepancy)


@pytest.mark.parametrize("study", ["slovenia", "virginia", "baikal", "ionian"])
def test_each_difference_has_its_kind_and_each_slip_its_evidence(study):
    claims = published.claims(study)
    assert ((claims.verdict == "differs") == (claims.discrepancy != "")).all()
    assert (claims.note[claims.discrepancy == "slip of the pen"] != "").all()


def test_slovenia():
    claims = published.claims("slovenia").set_index("quantity")
    assert verdicts("slovenia", "^mean Q").count("agrees") == 13
    for component, mean in (("HHN", 169), ("both", 163)):
        row = claims.loc[f"mean Q, {component}, 3 Hz"]
        assert (round(float(row.recomputed)), row.discrepancy) == (mean, "does not follow")
    assert verdicts("slovenia", "normalised") == ["agrees"] * 6


def test_virginia():
    assert differing("virginia") == {"deviation of N, eastern US, Lg": "slip of the pen"}
    unsure = published.claims("virginia").query("where == 'Table 7' and verdict != 'agrees'")
    assert unsure[["printed", "verdict"]].to_numpy().tolist() == [["1498", "not checkable"]]
    assert verdicts("virginia", "crossing") == ["not checkable"]


def test_baikal():
    assert not differing("baikal")
    assert verdicts("baikal", "^[nγ], traces (?:1-2|6-8)") == ["agrees"] * 4
    assert verdicts("baikal", "Qs/Qp at 12 Hz") == ["agrees", "not checkable"]
    assert verdicts("baikal", "^distance") == ["agrees"] * 5


def test_ionian():
    assert set(verdicts("ionian", "error from|km|factor")) == {"agrees"}
    assert verdicts("ionian", "SI one|pairs") == ["not checkable"] * 2
    assert set(differing("ionian").values()) == {"slip of the pen"}
