"""Stage 5: figures. Each function returns a matplotlib Figure that carries its evidence label."""

from qlib.plot.choices import choices
from qlib.plot.coda import coda_fits, q_by_lapse
from qlib.plot.coda_norm import lapse_trap
from qlib.plot.decay import (
    attenuation,
    binned_fits,
    event_fits,
    pooled_fits,
    sector_fits,
    spreading,
)
from qlib.plot.factorisation import (
    factorisation_steps,
    qc_by_station,
    qc_fits,
    qc_model,
    reliable_band,
    two_pulses,
)
from qlib.plot.kappa import kappa_lines, kappa_paths, kappa_stations
from qlib.plot.layers import layer_envelopes, layer_predictions, layer_profile
from qlib.plot.lg import station_spectra, taper_spectra, two_station_geometry
from qlib.plot.maps import network_map, path_maps, station_q_map
from qlib.plot.moments import (
    magnitude_differences,
    magnitudes,
    mean_free_paths,
    mean_free_paths_by_event,
)
from qlib.plot.motion import motion_curves, motion_residuals, trade_offs
from qlib.plot.q import q_results, relations, sensitivity, single_fits
from qlib.plot.records import coverage, phases, spectra, windows
from qlib.plot.scattering import envelopes, free_paths, misfit, predictions, source_spectra
from qlib.plot.sites import pairs_used, site_agreement, site_curves
from qlib.plot.tomography import map_paths, q_maps

__all__ = [
    "attenuation",
    "binned_fits",
    "choices",
    "coda_fits",
    "coverage",
    "envelopes",
    "event_fits",
    "factorisation_steps",
    "free_paths",
    "kappa_lines",
    "kappa_paths",
    "kappa_stations",
    "lapse_trap",
    "layer_envelopes",
    "layer_predictions",
    "layer_profile",
    "magnitude_differences",
    "magnitudes",
    "map_paths",
    "mean_free_paths",
    "mean_free_paths_by_event",
    "misfit",
    "motion_curves",
    "motion_residuals",
    "network_map",
    "pairs_used",
    "path_maps",
    "phases",
    "pooled_fits",
    "predictions",
    "q_by_lapse",
    "q_maps",
    "q_results",
    "qc_by_station",
    "qc_fits",
    "qc_model",
    "relations",
    "reliable_band",
    "sector_fits",
    "sensitivity",
    "single_fits",
    "site_agreement",
    "site_curves",
    "source_spectra",
    "spectra",
    "spreading",
    "station_q_map",
    "station_spectra",
    "taper_spectra",
    "trade_offs",
    "two_pulses",
    "two_station_geometry",
    "windows",
]
