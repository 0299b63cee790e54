"""Seismic attenuation (Q) and site response from a folder of recordings.

The names in ``__all__`` here, in `qlib.plot` and in `qlib.published` are the public API.
Everything else may change.
"""

from qlib import plot, published
from qlib.base.errors import InputError
from qlib.base.measurements import Measurements
from qlib.base.parameters import check_parameters
from qlib.compare import estimate_q, predicted_q, q_recipes, vary_choices
from qlib.datasets import read_comparison, read_data
from qlib.estimate.coda import coda_q, coda_q_by
from qlib.estimate.coda_norm import by_sector, coda_norm, decrements, qs_over_qp
from qlib.estimate.inversion import generalised_inversion
from qlib.estimate.lg import lg_decay, residual_sites
from qlib.estimate.moments import MomentResult, moments
from qlib.estimate.nonparametric import attenuation_function, attenuation_terms
from qlib.estimate.power_law import PowerLaw
from qlib.estimate.result import QResult, Result, tabulate
from qlib.estimate.s_decay import s_decay, s_decay_by_event
from qlib.estimate.scattering import Medium, scattering
from qlib.estimate.site_ratios import corrected_for_reference, hvsr, referred_to, site_ratio
from qlib.estimate.site_result import SiteResult
from qlib.estimate.source_site import SourceResult, sources_and_sites
from qlib.estimate.spreading import fit_spreading
from qlib.estimate.two_station import lg_two_station
from qlib.explore.browser import browse
from qlib.measuring.coda import CodaEnvelope, CodaSpectral
from qlib.measuring.coda_norm import CodaNormP, CodaNormS
from qlib.measuring.envelopes import Envelopes
from qlib.measuring.factorisation import CodaFactorisation
from qlib.measuring.lg import LgDecay, LgTwoStation
from qlib.measuring.run import example_record, measure
from qlib.measuring.s_spectrum import SSpectrum
from qlib.measuring.s_wave import SDecay
from qlib.notebook import Run
from qlib.read.dataset import Dataset
from qlib.records.build import load_record
from qlib.records.record import Record
from qlib.save.report import Report

__all__ = [
    "CodaEnvelope",
    "CodaFactorisation",
    "CodaNormP",
    "CodaNormS",
    "CodaSpectral",
    "Dataset",
    "Envelopes",
    "InputError",
    "LgDecay",
    "LgTwoStation",
    "Measurements",
    "Medium",
    "MomentResult",
    "PowerLaw",
    "QResult",
    "Record",
    "Report",
    "Result",
    "Run",
    "SDecay",
    "SSpectrum",
    "SiteResult",
    "SourceResult",
    "attenuation_function",
    "attenuation_terms",
    "browse",
    "by_sector",
    "check_parameters",
    "coda_norm",
    "coda_q",
    "coda_q_by",
    "corrected_for_reference",
    "decrements",
    "estimate_q",
    "example_record",
    "fit_spreading",
    "generalised_inversion",
    "hvsr",
    "lg_decay",
    "lg_two_station",
    "load_record",
    "measure",
    "moments",
    "plot",
    "predicted_q",
    "published",
    "q_recipes",
    "qs_over_qp",
    "read_comparison",
    "read_data",
    "referred_to",
    "residual_sites",
    "s_decay",
    "s_decay_by_event",
    "scattering",
    "site_ratio",
    "sources_and_sites",
    "tabulate",
    "vary_choices",
]
