"""Stage 5: figures. Each function returns a matplotlib Figure that carries its evidence label."""

from qlib.plot.decay import attenuation, binned_fits, event_fits, pooled_fits
from qlib.plot.maps import network_map, station_q_map
from qlib.plot.q import q_results, sensitivity
from qlib.plot.records import coverage, spectra, windows

__all__ = [
    "attenuation",
    "binned_fits",
    "coverage",
    "event_fits",
    "network_map",
    "pooled_fits",
    "q_results",
    "sensitivity",
    "spectra",
    "station_q_map",
    "windows",
]
