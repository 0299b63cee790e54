# The public names. qlib imports each one from here when it is first used.
from . import plot as plot, published as published
from .base.errors import InputError as InputError
from .base.measurements import Measurements as Measurements
from .base.parameters import check_parameters as check_parameters
from .compare import (
    estimate_q as estimate_q,
    map_recipe as map_recipe,
    predicted_q as predicted_q,
    q_recipes as q_recipes,
)
from .datasets import read_comparison as read_comparison, read_data as read_data
from .estimate.layers.choices import vary_layers as vary_layers
from .estimate.layers.layers import layers as layers
from .estimate.layers.result import Layers as Layers
from .estimate.maps.q_map import coda_q_map as coda_q_map, q_map as q_map
from .estimate.maps.result import MapResult as MapResult
from .estimate.medium.result import Medium as Medium
from .estimate.medium.scattering import scattering as scattering
from .estimate.motion.ground_motion import (
    MotionResult as MotionResult,
    ground_motion as ground_motion,
)
from .estimate.motion.kappa import KappaResult as KappaResult, kappa as kappa
from .estimate.motion.model import MotionModel as MotionModel
from .estimate.q.coda import coda_q as coda_q, coda_q_by as coda_q_by
from .estimate.q.coda_norm import coda_norm as coda_norm
from .estimate.q.lg import lg_decay as lg_decay
from .estimate.q.nonparametric import (
    attenuation_function as attenuation_function,
    attenuation_terms as attenuation_terms,
)
from .estimate.q.power_law import PowerLaw as PowerLaw
from .estimate.q.result import QResult as QResult, tabulate as tabulate
from .estimate.q.s_decay import s_decay as s_decay, s_decay_by_event as s_decay_by_event
from .estimate.q.sectors import (
    by_sector as by_sector,
    decrements as decrements,
    qs_over_qp as qs_over_qp,
)
from .estimate.q.spreading import fit_spreading as fit_spreading
from .estimate.q.two_station import lg_two_station as lg_two_station
from .estimate.result import Result as Result
from .estimate.sites.inversion import generalised_inversion as generalised_inversion
from .estimate.sites.ratios import (
    corrected_for_reference as corrected_for_reference,
    hvsr as hvsr,
    referred_to as referred_to,
    site_ratio as site_ratio,
)
from .estimate.sites.residual import residual_sites as residual_sites
from .estimate.sites.result import SiteResult as SiteResult
from .estimate.sources.moments import MomentResult as MomentResult, moments as moments
from .estimate.sources.result import SourceResult as SourceResult
from .estimate.sources.source_site import sources_and_sites as sources_and_sites
from .explore.browser import browse as browse
from .measuring.coda import CodaEnvelope as CodaEnvelope, CodaSpectral as CodaSpectral
from .measuring.coda_norm import CodaNormP as CodaNormP, CodaNormS as CodaNormS
from .measuring.envelopes import Envelopes as Envelopes
from .measuring.factorisation import CodaFactorisation as CodaFactorisation
from .measuring.kappa import KappaCoda as KappaCoda, KappaS as KappaS
from .measuring.lg import LgDecay as LgDecay, LgTwoStation as LgTwoStation
from .measuring.run import (
    audit_data as audit_data,
    example_record as example_record,
    measure as measure,
)
from .measuring.s_spectrum import SSpectrum as SSpectrum
from .measuring.s_wave import SDecay as SDecay
from .measuring.shaking import Shaking as Shaking
from .notebook import Run as Run
from .read.dataset import Dataset as Dataset
from .records.build import load_record as load_record
from .records.record import Record as Record
from .save.report import Report as Report
from .variants import vary_choices as vary_choices
