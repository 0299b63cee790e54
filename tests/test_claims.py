"""The studies' printed summaries against their printed tables. Evidence: published."""

from qlib import published


def differing(study):
    claims = published.claims(study).query("verdict == 'differs'")
    return dict(zip(claims.quantity, claims.recomputed))


def test_slovenia():
    claims = published.claims("slovenia")
    means = claims[claims.quantity.str.startswith("mean Q")]
    assert means.verdict.value_counts().to_dict() == {"agrees": 13, "differs": 2}
    assert round(float(differing("slovenia")["mean Q, HHN, 3 Hz"])) == 169
    assert round(float(differing("slovenia")["mean Q, both, 3 Hz"])) == 163
    table3 = claims[(claims["where"] == "Table 3") & claims.quantity.str.contains("normalised")]
    assert list(table3.verdict) == ["agrees"] * 6


def test_virginia():
    claims = published.claims("virginia")
    assert list(claims.query("where == 'Table 7' and verdict != 'agrees'").printed) == ["1498"]
    assert sorted(map(float, claims.query("where == 'Fig. 22'").recomputed)) == [6.5, 9.4, 11.4]
    assert differing("virginia")["deviation of N, eastern US, Lg"] == "0.096"


def test_baikal():
    found = differing("baikal")
    assert found["Qs/Qp at 12 Hz, traces 6-8"] == "1.47"
    assert found["Qs/Qp at 1 Hz, traces 1-2"] == "2.8"
    assert found["n, traces 1-2, if it is of S"] == "0.88"
    assert found["slope of ln(S r / C) per km"] == "+0.018 (r = 0.98)"
    assert not [quantity for quantity in found if quantity.startswith("distance")]


def test_ionian():
    claims = published.claims("ionian")
    assert set(claims[claims.quantity.str.contains("error from|km|factor")].verdict) == {"agrees"}
    assert differing("ionian")["Mw by the SI scale less Mw by the printed one"] == "0.95"
    assert differing("ionian")["range of ML"] == "3.8 to 5.4; 7 events outside"
