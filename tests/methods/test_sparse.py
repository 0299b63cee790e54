"""No estimator raises, however few of its measurements are left."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st
from synthetic import simulate, small

import qlib
from qlib.core.q.power_law import resampled_power_law
from qlib.core.statistics.resample import Replicates


def q_estimators(measured):
    yield qlib.estimate_q(measured)
    if measured.method == "s_decay":
        qlib.attenuation_function(measured)
        yield qlib.s_decay_by_event(measured)
        yield qlib.fit_spreading(measured)
        yield qlib.s_decay(measured, terms="event+station")
    elif measured.method == "lg_decay":
        yield qlib.residual_sites(measured, min_events=1)
    elif measured.method in ("coda_spectral", "coda_envelope"):
        for by in ("station", "event", *["lapse"] * (measured.estimator == "recommended")):
            qlib.coda_q_by(measured, by)


def medium_estimators(measured):
    for estimator in ("recommended", "by_event"):
        medium = qlib.scattering(measured, estimator)
        yield from (*medium.parts, qlib.sources_and_sites(medium)[1])


def site_estimators(measured):
    yield from (qlib.hvsr(measured), qlib.site_ratio(measured), qlib.site_ratio(measured, "XX.S01"))
    yield (
        qlib.generalised_inversion(measured) if measured.method == "ssr" else qlib.moments(measured)
    )


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    dataset = qlib.read_data(simulate(small(coda_s=90), tmp_path_factory.mktemp("sparse") / "data"))
    recipes = [*qlib.q_recipes(), *qlib.q_recipes("paper"), qlib.CodaEnvelope("codaq")]
    recipes = [replace(r, min_distance_km=1) if isinstance(r, qlib.LgDecay) else r for r in recipes]
    return qlib.measure(
        dataset, [*recipes, qlib.SSpectrum(), qlib.CodaFactorisation(), qlib.Envelopes()]
    )


@pytest.mark.filterwarnings("error")
@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_any_sparse_subset_gives_a_result_or_a_reason(everything, seed):
    generator = np.random.default_rng(seed)
    shares = generator.choice([0.3, 0.6, 1.0], 4)

    def thinned(rows):
        keep = generator.random(len(rows)) < shares[0]
        for column, share in zip(("event", "station", "frequency_hz"), shares[1:]):
            units = rows[column].unique()
            keep &= rows[column].isin(
                units[generator.random(len(units)) < min(share, 4 / len(units) + 0.2)]
            )
        return rows.assign(reason=rows.reason.mask(~keep & (rows.reason == ""), "left out"))

    for measured in everything:
        tables = {name: thinned(table) for name, table in measured.tables.items()}
        sparse = replace(measured, rows=thinned(measured.rows), tables=tables)
        sites = measured.method in ("ssr", "coda_factorisation")
        others = medium_estimators if measured.method == "rt" else q_estimators
        for result in (site_estimators if sites else others)(sparse):
            assert bool(result.skipped) == result.table.empty and result.headline()
            if "status" in result.table:
                ok = result.table[result.table.status == "ok"]
                assert ((ok.q_low <= ok.q) & (ok.q <= ok.q_high)).all()


def test_a_replicate_that_loses_a_band_has_no_law():
    def law(*more):
        rows = [[100, 200], [101, 199], [99, 203], [102, 201], *more]
        kinds = np.array(["all", *["event"] * (len(rows) - 1)])
        inverse_q = Replicates(1 / np.array(rows), kinds)
        return resampled_power_law(np.array([1.0, 2.0]), inverse_q, np.array([9, 9]))[0]

    assert (law().q0, law().n) == pytest.approx((100, 1))
    assert law([104, np.nan]).sigma_n == pytest.approx(law().sigma_n)
