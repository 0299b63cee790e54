# The public names. qlib imports each one from here when it is first used.
from . import plot as plot, published as published
from .core.errors import InputError as InputError
from .core.measurements import Measurements as Measurements
from .core.measuring.run import (
    audit_data as audit_data,
    example_record as example_record,
    measure as measure,
)
from .core.parameters import check_parameters as check_parameters
from .core.q.power_law import PowerLaw as PowerLaw
from .core.q.result import QResult as QResult, tabulate as tabulate
from .core.result import Result as Result
from .extras.compare.choices import vary_choices as vary_choices
from .extras.compare.estimator import (
    estimate_q as estimate_q,
    map_recipe as map_recipe,
    predicted_q as predicted_q,
    q_recipes as q_recipes,
)
from .extras.layers.estimator import layers as layers, vary_layers as vary_layers
from .extras.layers.result import Layers as Layers
from .extras.maps.estimator import coda_q_map as coda_q_map, q_map as q_map
from .extras.maps.result import MapResult as MapResult
from .extras.motion.estimator import MotionResult as MotionResult, ground_motion as ground_motion
from .extras.motion.kappa import KappaResult as KappaResult, kappa as kappa
from .extras.motion.model import MotionModel as MotionModel
from .extras.motion.recipe import Shaking as Shaking
from .extras.motion.slopes import KappaCoda as KappaCoda, KappaS as KappaS
from .methods.coda_norm.change import periods as periods, q_change as q_change
from .methods.coda_norm.estimator import coda_norm as coda_norm
from .methods.coda_norm.recipe import CodaNormP as CodaNormP, CodaNormS as CodaNormS
from .methods.coda_norm.sectors import (
    by_sector as by_sector,
    decrements as decrements,
    qs_over_qp as qs_over_qp,
)
from .methods.coda_q.estimator import coda_q as coda_q, coda_q_by as coda_q_by
from .methods.coda_q.recipe import CodaEnvelope as CodaEnvelope, CodaSpectral as CodaSpectral
from .methods.envelopes.estimator import scattering as scattering
from .methods.envelopes.recipe import Envelopes as Envelopes
from .methods.envelopes.result import Medium as Medium
from .methods.envelopes.sources.estimator import sources_and_sites as sources_and_sites
from .methods.envelopes.sources.result import SourceResult as SourceResult
from .methods.factorisation.moments import MomentResult as MomentResult, moments as moments
from .methods.factorisation.recipe import CodaFactorisation as CodaFactorisation
from .methods.lg.decay import lg_decay as lg_decay
from .methods.lg.recipe import LgDecay as LgDecay, LgTwoStation as LgTwoStation
from .methods.lg.site_factors import residual_sites as residual_sites
from .methods.lg.two_station import lg_two_station as lg_two_station
from .methods.s_decay.estimator import s_decay as s_decay, s_decay_by_event as s_decay_by_event
from .methods.s_decay.nonparametric import (
    attenuation_function as attenuation_function,
    attenuation_terms as attenuation_terms,
)
from .methods.s_decay.recipe import SDecay as SDecay
from .methods.s_decay.spreading import fit_spreading as fit_spreading
from .methods.sites.excitation import corrected_for_excitation as corrected_for_excitation
from .methods.sites.inversion import generalised_inversion as generalised_inversion
from .methods.sites.ratios import (
    corrected_for_reference as corrected_for_reference,
    hvsr as hvsr,
    referred_to as referred_to,
    site_ratio as site_ratio,
)
from .methods.sites.recipe import SSpectrum as SSpectrum
from .methods.sites.result import SiteResult as SiteResult
from .read.dataset import Dataset as Dataset
from .read.datasets import read_comparison as read_comparison, read_data as read_data
from .records.build import load_record as load_record
from .records.record import Record as Record
from .report.browser.browser import browse as browse
from .report.report import Report as Report
from .report.run import Run as Run
