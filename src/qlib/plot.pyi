# The public figures. qlib.plot imports each one from here when it is first used.
from .core.figures.decay import event_fits as event_fits, pooled_fits as pooled_fits
from .core.figures.maps import network_map as network_map, path_maps as path_maps
from .core.figures.q import (
    q_panels as q_panels,
    q_results as q_results,
    relations as relations,
    sensitivity as sensitivity,
    single_fits as single_fits,
)
from .core.figures.records import (
    coverage as coverage,
    phases as phases,
    spectra as spectra,
    windows as windows,
)
from .extras.compare.figures import choices as choices, predictions as predictions
from .extras.layers.figures import (
    layer_envelopes as layer_envelopes,
    layer_predictions as layer_predictions,
    layer_profile as layer_profile,
)
from .extras.maps.figures import map_paths as map_paths, q_maps as q_maps
from .extras.motion.figures import (
    kappa_lines as kappa_lines,
    kappa_paths as kappa_paths,
    kappa_stations as kappa_stations,
    motion_curves as motion_curves,
    motion_residuals as motion_residuals,
    trade_offs as trade_offs,
)
from .methods.coda_norm.figures import (
    lapse_trap as lapse_trap,
    q_by_period as q_by_period,
    sector_fits as sector_fits,
    trace_fits as trace_fits,
)
from .methods.coda_q.figures import (
    coda_fits as coda_fits,
    q_by_lapse as q_by_lapse,
    station_q_map as station_q_map,
)
from .methods.envelopes.figures import (
    envelopes as envelopes,
    free_paths as free_paths,
    misfit as misfit,
    source_spectra as source_spectra,
)
from .methods.factorisation.figures import (
    factorisation_steps as factorisation_steps,
    qc_by_station as qc_by_station,
    qc_fits as qc_fits,
    qc_model as qc_model,
    qc_models as qc_models,
    reliable_band as reliable_band,
    two_pulses as two_pulses,
    wavelets as wavelets,
)
from .methods.factorisation.moment_figures import (
    magnitude_differences as magnitude_differences,
    magnitudes as magnitudes,
    mean_free_paths as mean_free_paths,
    mean_free_paths_by_event as mean_free_paths_by_event,
    source_time_functions as source_time_functions,
)
from .methods.lg.figures import (
    station_spectra as station_spectra,
    taper_spectra as taper_spectra,
    two_station_geometry as two_station_geometry,
)
from .methods.s_decay.figures import (
    attenuation as attenuation,
    binned_fits as binned_fits,
    spreading as spreading,
)
from .methods.sites.figures import (
    pairs_used as pairs_used,
    site_agreement as site_agreement,
    site_curves as site_curves,
)
