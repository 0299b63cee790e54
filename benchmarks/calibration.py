"""Bias and coverage of every estimator, over random networks simulated through waveforms.

Usage: python benchmarks/calibration.py OUT [NETWORKS [PATTERN OF CASES]]
Each case gets the share of them that `CASES` gives it. Evidence: synthetic.
"""

import re
import sys
import tempfile
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from joblib import Parallel, delayed

import qlib
from qlib.core.bands import octave
from qlib.core.methods import title_of
from qlib.core.progress import progress
from qlib.simulate.folder import write_folder
from qlib.simulate.networks import local_network, regional_network, resonance, scattering_network
from qlib.simulate.scenario import Law, Ray, Scenario

Row = dict[str, Any]
SITE_HZ, BANDS_HZ = (1, 2, 4, 8), (1.5, 3, 6, 12)
WAVES = {"coda_norm_p": "qp", "coda_spectral": "qc", "coda_envelope": "qc"}
# Other readings of a study, which show how much of the bias of `paper` is our own choice.
READINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "s_decay": ("paper, from 0.5 s before S", {"lead_s": 0.5}),
    "coda_norm_s": ("paper, one lapse time", {"coef": 0}),
    "lg_decay": ("paper, 5% taper", {"taper": "cosine5"}),
}
BIAS, COVERAGE, CAUTIONS = 0.05, (0.90, 0.99), 0.1
GROWTH = 0.01  # of a declared miss
NOT_Q = ["amplification", "moment"]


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


def _uneven_sites(generator: np.random.Generator) -> Scenario:
    """The decay slows with lapse time, and the soil's records are short and noisy."""
    scenario = _sites(generator)
    rock, *others = scenario.receivers
    others = [
        replace(r, coda_s=generator.uniform(35, 80), noisiness=10 * r.noisiness) for r in others
    ]
    return replace(scenario, receivers=[replace(rock, coda_s=130), *others], qc_growth_per_100_s=1)


def _row(result: qlib.Result, quantity: str, true: float, *found: float) -> Row:
    labels = {"method": result.method, "estimator": result.estimator, "quantity": quantity}
    return labels | dict(zip(("true", "value", "low", "high", "caution", "lost"), (true, *found)))


def _against(result: qlib.QResult, true: Callable[[Any], Any], records: int) -> Iterator[Row]:
    """Each band beside the true Q, and the power law too if the truth is one."""
    for name in ("q0", "n") if isinstance(true, Law) else ():
        found = (getattr(result.power_law, name + end, np.nan) for end in ("", "_low", "_high"))
        yield _row(result, name, getattr(true, name), *found)
    for f_hz, band in result.table.set_index("frequency_hz").reindex(BANDS_HZ).iterrows():
        found = band[["inverse_q", "inverse_q_low", "inverse_q_high"]]
        flags = isinstance(band.caution, str) and band.caution != "", 1 - band.records / records
        yield _row(result, f"{f_hz:g} Hz", 1 / true(f_hz), *found, *flags)


def _scattering_rows(dataset: qlib.Dataset, scenario: Scenario) -> Iterator[Row]:
    """The envelope inversion, and what the older methods of shear waves give in its medium."""
    medium, records = scenario.medium, len(dataset.pairs)
    older = [
        r
        for r in qlib.q_recipes()
        if r.method in ("s_decay", "coda_norm_s", "coda_spectral", "coda_envelope")
    ]
    envelopes, *others = qlib.measure(
        dataset, [qlib.Envelopes(bands_hz=BANDS_HZ), *older], cache=False
    )
    for estimator in ("recommended", "by_event"):
        for part, true in zip(qlib.scattering(envelopes, estimator).parts, (*medium, medium)):
            yield from _against(part, true, records)
    for result in map(qlib.estimate_q, others):
        for name, true in (("total", medium), ("intrinsic", medium.intrinsic.__call__)):
            yield from _against(replace(result, estimator=f"against {name} Q"), true, records)


def _q_rows(dataset: qlib.Dataset, scenario: Scenario, lg: bool, paper: bool) -> Iterator[Row]:
    recipes = [("recommended", recipe) for recipe in qlib.q_recipes()]
    for recipe in qlib.q_recipes("paper") if paper else ():
        recipes.append(("paper", recipe))
        if recipe.method in READINGS:
            recipes.append(
                (READINGS[recipe.method][0], replace(recipe, **READINGS[recipe.method][1]))
            )
    labels, recipes = zip(*(pair for pair in recipes if pair[1].method.startswith("lg") == lg))
    for label, measured in zip(labels, qlib.measure(dataset, recipes, cache=False)):
        result = replace(qlib.estimate_q(measured), estimator=label)
        true = getattr(scenario, WAVES.get(result.method, "qs"))
        yield from _against(result, true, len(dataset.pairs))
        if label == "recommended" and result.method == "s_decay":
            raw = qlib.s_decay(measured, vs_km_s=3.5, subtract_coda=False)
            yield from _against(replace(raw, estimator="coda left in"), true, len(dataset.pairs))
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


class Case(NamedTuple):
    """``share`` is of the networks asked for; ``held`` matches the methods held to the targets."""

    network: Callable[[np.random.Generator], Scenario]
    share: float
    held: str = "none"
    paper: bool = False


CASES = {
    "local": Case(local_network, 1, ".", True),
    "regional": Case(regional_network, 1, ".", True),
    "local, strong early coda": Case(
        partial(local_network, early_coda_as_s=False), 1, "s_decay|norm"
    ),
    "local, a quarter of S lost to noise": Case(
        partial(local_network, noise_m_s=2.6e-7), 1, "s_decay"
    ),
    "local, a quarter of codas lost to noise": Case(
        partial(local_network, noise_m_s=5e-8), 1, "coda"
    ),
    "local, coda Q grows with lapse time": Case(
        partial(local_network, qc_growth_per_100_s=0.5), 1, "norm"
    ),
    "multiple scattering": Case(scattering_network, 1, "rt_"),
    "sites": Case(_sites, 0.3),
    "sites, uneven records": Case(_uneven_sites, 0.1),
    "local, spreading 0.2 steeper": Case(partial(local_network, spreading_exponent=1.2), 0.15),
    "local, Q rises with depth": Case(lambda g: _deeper(local_network(g), 55), 0.15),
    "local, Q varies with azimuth": Case(lambda g: _by_azimuth(local_network(g)), 0.15),
    "regional, spreading 0.2 steeper": Case(
        partial(regional_network, spreading_exponent=0.7, crossover_km=np.inf), 0.15
    ),
    "regional, Q rises with depth": Case(lambda g: _deeper(regional_network(g), 325), 0.15),
    "regional, Q varies with azimuth": Case(lambda g: _by_azimuth(regional_network(g)), 0.15),
    "regional, longer Lg": Case(
        partial(regional_network, duration_s_per_km=0.1, coda_s=20), 0.15, paper=True
    ),
    "sites, mean free path 3 times longer": Case(partial(_sites, free_path_km=300), 0.08),
}


def one_network(case: str, seed: int, paper: bool = True) -> list[Row]:
    """Simulate a network, and set every estimate beside its truth."""
    scenario = CASES[case].network(np.random.default_rng(seed))
    with tempfile.TemporaryDirectory() as folder:
        write_folder(scenario, Path(folder), seed)
        dataset = qlib.read_data(folder)
        rows = _q_rows(dataset, scenario, case.startswith("regional"), paper and CASES[case].paper)
        if scenario.medium or case.startswith("sites"):
            rows = (_scattering_rows if scenario.medium else _site_rows)(dataset, scenario)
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
            "bias_error": (ratio if "Hz" in quantity or quantity == "n" else np.log(ratio)).sem(),
            "caution": rows.caution.astype(float).mean(),
            "lost": rows.lost.mean(),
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


def _beyond_targets(bias: float, coverage: float) -> float:
    """By how much the worse of the two misses its target; NaN without an answer."""
    return np.max([abs(bias) - BIAS, COVERAGE[0] - coverage, coverage - COVERAGE[1]])


def declared_misses() -> dict[tuple[str, ...], float]:
    """How far the manual says that each cell misses, by case, method in words and quantity."""
    page = (Path(__file__).parents[1] / "docs" / "validation.md").read_text(encoding="utf-8")
    section = page.partition("## Where the targets are missed")[2].partition("\n## ")[0]
    lines = [line.strip("| ").split(" | ") for line in section.splitlines() if line[:2] == "| "]
    return {
        (case, method, quantity): _beyond_targets(float(bias) / 100, float(coverage) / 100)
        for case, method, quantity, bias, coverage in lines[1:]
    }


def undeclared_misses(table: pd.DataFrame) -> pd.DataFrame:
    """The rows of `summarise` that miss a target, other than as the manual declares."""
    table = table[(table.estimator == "recommended") & ~table.quantity.isin(NOT_Q)]
    declared, missed = declared_misses(), []
    cautions = table.groupby(["case", "method"]).caution.transform("mean")
    for row in table.itertuples():
        if re.search(CASES[row.case].held, row.method):
            known = declared.get((row.case, title_of(row.method), row.quantity))
            allowed = 1e-9 if known is None else known + GROWTH
            false_alarms = row.case in ("local", "regional") and cautions[row.Index] > CAUTIONS
            if false_alarms or not _beyond_targets(row.bias, row.coverage) <= allowed:
                missed.append(row.Index)
    return table.loc[missed]


def main() -> None:
    out, networks = Path(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 200
    cases = {name: case for name, case in CASES.items() if re.search("".join(sys.argv[3:]), name)}
    tasks = [
        (name, seed) for name, case in cases.items() for seed in range(round(networks * case.share))
    ]
    done = Parallel(-1, return_as="generator")(delayed(one_network)(*task) for task in tasks)
    rows = pd.DataFrame([row for part in progress(done, "networks", len(tasks)) for row in part])
    table = summarise(rows)
    out.mkdir(parents=True, exist_ok=True)
    rows.to_csv(out / "estimates.csv", index=False)
    table.to_csv(out / "calibration.csv", index=False, float_format="%.4g")
    of_q = ~table.quantity.isin(NOT_Q)
    print(*(markdown(part) for _, part in table.groupby(of_q)), sep="\n")
    if len(missed := undeclared_misses(table)):
        sys.exit(f"Outside the targets, and not as docs/validation.md says:\n{missed.to_string()}")


if __name__ == "__main__":
    main()
