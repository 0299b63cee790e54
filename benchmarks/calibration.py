"""Bias and coverage of every estimator, over random networks simulated through waveforms.

Usage: python benchmarks/calibration.py OUT [NETWORKS]
Sites get half as many networks, and cases whose model is wrong a fifth. Evidence: synthetic.
"""

import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.base.bands import octave
from qlib.base.progress import progress
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network, regional_network
from qlib.simulate.scenario import Law, Ray, Scenario
from qlib.simulate.sites import resonance

Row = dict[str, Any]
SITE_HZ = (1, 2, 4, 8)
WAVES = {"coda_norm_p": "qp", "coda_spectral": "qc", "coda_envelope": "qc"}
# Other readings of a study, which show how much of the bias of `paper` is our own choice.
READINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "s_decay": ("paper, from 0.5 s before S", {"lead_s": 0.5}),
    "coda_norm_s": ("paper, one lapse time", {"coef": 0}),
    "lg_decay": ("paper, 5% taper", {"taper": "cosine5"}),
}
BIAS, COVERAGE = 0.05, (0.90, 0.99)


def _scaled(scenario: Scenario, factor: Callable[[Ray], float]) -> Scenario:
    def path_q(wave: str, ray: Ray) -> Law:
        law = scenario.qp if wave == "P" else scenario.qs
        return Law(law.q0 * factor(ray), law.n)

    return replace(scenario, path_q=path_q)


def _deeper(scenario: Scenario, middle_km: float) -> Scenario:
    """Longer paths and later codas dive deeper, where Q is higher."""
    scenario = replace(scenario, qc_growth_per_100_s=0.5)
    return _scaled(scenario, lambda ray: (ray.distance_km / middle_km) ** 0.3)


def _by_azimuth(scenario: Scenario) -> Scenario:
    """1/Q is 40% higher north-south than on average, and 40% lower east-west."""
    return _scaled(
        scenario, lambda ray: 1 / (1 + 0.4 * np.cos(2 * np.radians(ray.back_azimuth_deg)))
    )


def _sites(generator: np.random.Generator, free_path_km: float = 100) -> Scenario:
    """Rock at S01, a resonant site 0.3 km from it at S02, and three more across the network."""
    scenario = local_network(generator, 12, 5, 50, before_s=70, coda_s=80, kappa_s=0)
    rock, *others = scenario.receivers
    others[0] = replace(others[0], latitude=rock.latitude + 0.003, longitude=rock.longitude)
    others = [
        replace(
            r,
            site=resonance(generator.uniform(1.5, 5), generator.uniform(2, 6)),
            site_vertical=np.ones_like,
            mean_free_path_km=free_path_km if i else 100,
        )
        for i, r in enumerate(others)
    ]
    sources = [replace(source, mw=source.mw + 1.2) for source in scenario.sources]
    return replace(scenario, sources=sources, receivers=[replace(rock, site=None), *others])


def _row(result: qlib.Result, quantity: str, true: float, *found: float) -> Row:
    labels = {"method": result.method, "estimator": result.estimator, "quantity": quantity}
    return labels | dict(zip(("true", "value", "low", "high"), (true, *found)))


def _q_rows(dataset: qlib.Dataset, scenario: Scenario, lg: bool) -> Iterator[Row]:
    recipes = [(e, r) for e in ("recommended", "paper") for r in qlib.q_recipes(e)]
    recipes += [
        (READINGS[r.method][0], replace(r, **READINGS[r.method][1]))
        for r in qlib.q_recipes("paper")
        if r.method in READINGS
    ]
    labels, recipes = zip(*(pair for pair in recipes if pair[1].method.startswith("lg") == lg))
    for label, measured in zip(labels, qlib.measure(dataset, recipes, cache=False)):
        result = replace(qlib.estimate_q(measured), estimator=label)
        true, law = getattr(scenario, WAVES.get(result.method, "qs")), result.power_law
        for name in ("q0", "n"):
            yield _row(
                result,
                name,
                getattr(true, name),
                *(getattr(law, name + end, np.nan) for end in ("", "_low", "_high")),
            )
        bands = result.table.set_index("frequency_hz").reindex(measured.frequencies_hz)
        for f_hz, band in bands.iterrows():
            yield _row(
                result,
                f"{f_hz:g} Hz",
                1 / true(f_hz),
                band.inverse_q,
                band.inverse_q_low,
                band.inverse_q_high,
            )
        if result.method == "lg_decay" and label == measured.estimator:
            yield from _residual_rows(qlib.residual_sites(measured, min_events=5), scenario)


def _residual_rows(result: qlib.SiteResult, scenario: Scenario) -> Iterator[Row]:
    for f_hz, band in result.table.groupby("frequency_hz"):
        logs = {
            f"XX.{r.code}": np.log(r.site(np.linspace(*octave(f_hz)))).mean()
            for r in scenario.receivers
        }
        own = np.array([logs[station] for station in band.station])
        level = np.median(own) if band.reference.iloc[0] == "median" else own.mean()
        for true, row in zip(np.exp(own - level), band.itertuples()):
            yield _row(result, "amplification", true, row.amplification, row.low, row.high)


def _site_rows(dataset: qlib.Dataset, scenario: Scenario) -> Iterator[Row]:
    recipes = [qlib.CodaFactorisation(), qlib.CodaFactorisation("paper"), qlib.SSpectrum()]
    coda, paper, direct = qlib.measure(dataset, recipes, cache=False)
    results = [qlib.site_ratio(m, "XX.S01") for m in (coda, paper, direct)]
    sites = {f"XX.{r.code}": r.site or np.ones_like for r in scenario.receivers}
    for result in [*results, qlib.generalised_inversion(direct, "XX.S01"), qlib.hvsr(coda)]:
        for row in result.table.query(f"frequency_hz in {SITE_HZ} and events >= 3").itertuples():
            true = sites[row.station](np.array([row.frequency_hz]))[0]
            yield _row(result, "amplification", true, row.amplification, row.low, row.high)
    moments_nm = {source.name: 10 ** (1.5 * source.mw + 9.1) for source in scenario.sources}
    for result in (qlib.moments(coda), qlib.moments(paper)):
        for row in result.table.query("station == 'XX.S01'").itertuples():
            ends = 10 ** (1.5 * np.array([row.mw_low, row.mw_high]) + 9.1)
            yield _row(result, "moment", moments_nm[row.event], row.moment_nm, *ends)


RIGHT = {"local": local_network, "regional": regional_network, "sites": _sites}
WRONG = {
    "local, spreading 0.2 steeper": lambda g: local_network(g, spreading_exponent=1.2),
    "local, Q rises with depth": lambda g: _deeper(local_network(g), 55),
    "local, Q varies with azimuth": lambda g: _by_azimuth(local_network(g)),
    "regional, spreading 0.2 steeper": lambda g: regional_network(
        g, spreading_exponent=0.7, crossover_km=np.inf
    ),
    "regional, Q rises with depth": lambda g: _deeper(regional_network(g), 325),
    "regional, Q varies with azimuth": lambda g: _by_azimuth(regional_network(g)),
    "regional, longer Lg": lambda g: regional_network(g, duration_s_per_km=0.1, coda_s=20),
    "sites, mean free path 3 times longer": lambda g: _sites(g, 300),
}


def one_network(case: str, seed: int) -> list[Row]:
    """Simulate a network, and set every estimate beside its truth."""
    scenario = (RIGHT | WRONG)[case](np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        write_folder(scenario, Path(folder), seed)
        dataset = qlib.read_data(folder)
        rows = (
            _site_rows(dataset, scenario)
            if case.startswith("sites")
            else _q_rows(dataset, scenario, case.startswith("regional"))
        )
        return [{"case": case, "seed": seed} | row for row in rows]


def _summary(rows: pd.DataFrame) -> pd.Series:
    quantity, ratio = rows.name[-1], rows.value / rows.true
    # Bands are averaged as signed 1/Q, so that unresolved and negative answers count.
    mean = (
        1 / ratio.mean()
        if "Hz" in quantity
        else ratio.mean()
        if quantity == "n"
        else np.exp(np.log(ratio).mean())
    )
    # No answer counts as a miss.
    covered = rows.true.between(rows.low, rows.high).mean()
    return pd.Series(
        {
            "networks": rows.seed.nunique(),
            "answered": rows.value.notna().mean(),
            "bias": mean - 1,
            "coverage": covered,
        }
    )


def summarise(rows: pd.DataFrame) -> pd.DataFrame:
    """Bias and coverage by case, method, estimator and quantity."""
    return (
        rows.groupby(["case", "method", "estimator", "quantity"], sort=False)
        .apply(_summary)
        .reset_index()
    )


def markdown(table: pd.DataFrame) -> str:
    """Cells of bias / coverage, a row a case, method and estimator."""
    cells = [
        "–" if np.isnan(bias) else f"{'Q < 0' if bias < -1 else f'{bias:+.1%}'} / {coverage:.1%}"
        for bias, coverage in zip(table.bias, table.coverage)
    ]
    wide = table.assign(cell=cells).pivot(
        index=["case", "method", "estimator"], columns="quantity", values="cell"
    )
    wide = wide[table.quantity.unique()].fillna("").reset_index()
    lines = [wide.columns, ["---"] * wide.shape[1], *wide.to_numpy()]
    return "".join(f"| {' | '.join(line)} |\n" for line in lines)


def main() -> None:
    out, networks = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 200
    tasks = [
        (case, seed)
        for case in RIGHT | WRONG
        for seed in range(networks // (5 if case in WRONG else 2 if case == "sites" else 1))
    ]
    done = Parallel(-1, return_as="generator")(delayed(one_network)(*task) for task in tasks)
    rows = pd.DataFrame([row for part in progress(done, "networks", len(tasks)) for row in part])
    table = summarise(rows)
    out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(out / "estimates.csv", index=False)
    table.to_csv(out / "calibration.csv", index=False, float_format="%.4g")
    of_q = ~table.quantity.isin(["amplification", "moment"])
    right, advised = table.case.isin(list(RIGHT)), table.estimator == "recommended"
    shown = advised | table.case.str.contains("longer Lg")
    print(
        *(markdown(table[part]) for part in (of_q & right, of_q & ~right & shown, ~of_q)),
        sep="\n",
    )
    missed = table[
        of_q & right & advised & ~((table.bias.abs() < BIAS) & table.coverage.between(*COVERAGE))
    ]
    if len(missed):
        sys.exit(f"Outside the targets:\n{missed.to_string()}")


if __name__ == "__main__":
    main()
