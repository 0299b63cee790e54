"""The studies' printed summaries against their printed tables. Evidence: published."""

from pathlib import Path

import pytest

from qlib import published
from qlib.published.claims import about, claim, stated, tally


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


def test_a_verdict_says_what_it_rests_on():
    assert claim("", "", "161", 161)["rests_on"] == "the study"
    assert claim("", "", "161", 161, guess="We take a midpoint.")["rests_on"] == "our reading"
    assert stated("", "", "161", "no inputs", None)["rests_on"] == ""
    explained = stated("", "", "161", "169", False, note="It is a mean.")
    assert (explained["discrepancy"], explained["rests_on"]) == ("does not follow", "the study")


@pytest.mark.parametrize(
    ("study", "printed", "ours", "differs", "unchecked"),
    [
        ("slovenia", 40, 2, 3, 1),
        ("virginia", 12, 19, 1, 6),
        ("baikal", 0, 10, 0, 7),
        ("ionian", 6, 5, 6, 3),
    ],
)
def test_agreements_on_our_reading_are_counted_apart(study, printed, ours, differs, unchecked):
    claims = published.claims(study)
    assert tally(claims) == (
        f"agrees {printed + ours} ({printed} as printed, {ours} on our reading), "
        f"differs {differs}, not checkable {unchecked}"
    )
    assert (claims.note[claims.rests_on == "our reading"] != "").all()
    assert (claims.rests_on[claims.verdict == "differs"] == "the study").all()
    row = f"| `{study}` | {printed} | {ours} | {differs} | {unchecked} |"
    assert row in (Path(__file__).parents[2] / "docs" / "results.md").read_text(encoding="utf-8")


def test_a_table_from_an_earlier_release_is_counted():
    earlier = published.claims("baikal").drop(columns="rests_on")
    assert tally(earlier) == "agrees 10, differs 0, not checkable 7"


def test_slovenia():
    claims = published.claims("slovenia").set_index("quantity")
    assert verdicts("slovenia", "^mean Q").count("agrees") == 13
    assert differing("slovenia") == {
        "mean Q, HHN, 3 Hz": "does not follow",
        "Q0, HHN": "slip of the pen",
        "shortest window (s)": "does not follow",
    }
    row = claims.loc["mean Q, HHN, 3 Hz"]
    assert (row.printed, row.recomputed) == ("161", "169.2")
    assert "mean Q, both, 3 Hz (printed 158, recomputed 162.9)" in row.note
    assert "deviation of Q, HHN, 3 Hz (printed 46, recomputed 47.2)" in row.note
    assert verdicts("slovenia", "normalised") == ["agrees"] * 6


def test_virginia():
    assert differing("virginia") == {"deviation of N, eastern US, Lg": "slip of the pen"}
    unsure = published.claims("virginia").query("where == 'Table 7' and verdict != 'agrees'")
    assert unsure[["printed", "verdict"]].to_numpy().tolist() == [["1498", "not checkable"]]
    assert verdicts("virginia", "crossing") == ["not checkable"]
    # 186 × 0.333 × 3.5 / π is 69.0 km, and 350 / (350 - 69.0) is 1.246.
    (row,) = published.claims("virginia").query("where == 'Fig. 23'").itertuples()
    assert (row.printed, row.recomputed, row.verdict) == ("about 200", "24.6", "not checkable")


def test_baikal():
    assert not differing("baikal")
    assert verdicts("baikal", "^[nγ], traces (?:1-2|6-8)") == ["agrees"] * 4
    assert verdicts("baikal", "Qs/Qp at 12 Hz") == ["agrees", "not checkable"]
    assert verdicts("baikal", "^distance") == ["agrees"] * 5
    low = published.claims("baikal").query("printed == '150 ± 30'")
    assert low.verdict.tolist() == ["not checkable"]


def test_ionian():
    assert set(verdicts("ionian", "error from|km|factor")) == {"agrees"}
    assert verdicts("ionian", "SI one|pairs") == ["not checkable"] * 2
    assert set(differing("ionian").values()) == {"slip of the pen"}
