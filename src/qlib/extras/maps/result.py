"""What a map estimator returns."""

import io
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import netcdf_file

from qlib.core.methods import title_of
from qlib.core.result import Result
from qlib.extras.maps.grid import Grid

MAP_COLUMNS = (
    "method frequency_hz latitude longitude decay_per_km inverse_q inverse_q_low inverse_q_high "
    "resolved decay_low decay_high resolution"
).split()
TEST_COLUMNS = (
    "method frequency_hz gain gain_error clusters supported paths smoothing verdict".split()
)
_WGS_84 = (
    'GEOGCS["WGS 84",DATUM["WGS_1984",SPHEROID["WGS 84",6378137,298.257223563]],'
    'PRIMEM["Greenwich",0],UNIT["degree",0.0174532925199433],AUTHORITY["EPSG","4326"]]'
)
_LAYERS = {
    "inverse_q": "1",
    "inverse_q_low": "1",
    "inverse_q_high": "1",
    "decay_per_km": "km-1",
    "resolution": "1",
}


def band_name(frequency_hz: float) -> str:
    """A table of amplitudes may have no frequency."""
    return "no stated frequency" if np.isnan(frequency_hz) else f"{frequency_hz:g} Hz"


@dataclass(frozen=True, repr=False)
class MapResult(Result):
    """The supported maps in ``table``, which has the rows of q_map.csv.

    Attributes
    ----------
    tests : pandas.DataFrame
        The rows of map_tests.csv: each band's gain and verdict.
    details : dict of pandas.DataFrame
        "nodes" has every band, supported or not, with its checkerboard and its halves.
    """

    tests: pd.DataFrame = field(default_factory=lambda: pd.DataFrame(columns=TEST_COLUMNS))
    grid: Grid | None = None

    @property
    def title(self) -> str:
        """The method's name for people."""
        name = title_of(self.method)
        return f"{name}, mapped"

    def tables(self) -> dict[str, pd.DataFrame]:
        """Its rows of q_map.csv and map_tests.csv."""
        return {"q_map": self.table, "map_tests": self.tests}

    def _answer(self) -> str:
        supported = self.tests[self.tests.supported]
        if supported.empty:
            return "no band supports a map"
        gains = (
            f"{band_name(row.frequency_hz)} ({row.gain:.0%})" for row in supported.itertuples()
        )
        return f"supported, with its gain, at {', '.join(gains)}"

    def _shown(self) -> pd.DataFrame:
        return self.tests[["frequency_hz", "paths", "clusters", "gain", "gain_error", "verdict"]]

    def layer(self, nodes: pd.DataFrame, name: str) -> Any:
        """One column of one band's nodes, by latitude and longitude."""
        assert self.grid is not None
        return nodes[name].to_numpy(float).reshape(self.grid.shape)

    def plot(self, ax: Any = None, band: int = 0) -> Any:
        """Draw the decay per km of the first supported band, or a later one. Returns the axes."""
        ax, bands = self._axes(ax), list(self.table.groupby("frequency_hz", dropna=False))
        if self.grid and bands:
            f_hz, nodes = bands[band]
            decay = self.layer(nodes.where(nodes.resolved), "decay_per_km")
            mesh = ax.pcolormesh(self.grid.longitude, self.grid.latitude, decay)
            ax.figure.colorbar(mesh, ax=ax, label=f"Decay per km, at {band_name(f_hz)}")
        return ax

    def to_netcdf(self) -> bytes:
        """The supported maps as a NetCDF-3 file, blank where they are not resolved."""
        if not self.grid or self.table.empty:
            return b""
        bands = dict(list(self.table.groupby("frequency_hz", dropna=False)))
        axes = {
            "frequency": (np.array(list(bands), float), "Hz", ""),
            "lat": (self.grid.latitude, "degrees_north", "latitude"),
            "lon": (self.grid.longitude, "degrees_east", "longitude"),
        }
        with netcdf_file(buffer := io.BytesIO(), "w") as file:
            file.Conventions, file.title = "CF-1.7", f"{self.title} ({self.evidence})"
            crs = file.createVariable("crs", "i", ())
            crs.grid_mapping_name, crs.crs_wkt = "latitude_longitude", _WGS_84
            for name, (values, units, long_name) in axes.items():
                file.createDimension(name, len(values))
                variable = file.createVariable(name, "d", (name,))
                variable[:], variable.units, variable.long_name = values, units, long_name or name
                variable.actual_range = np.array([values[0], values[-1]])
            for name, units in _LAYERS.items():
                shown = (n if name == "resolution" else n.where(n.resolved) for n in bands.values())
                variable = file.createVariable(name, "f", tuple(axes))
                variable[:] = layers = np.array([self.layer(nodes, name) for nodes in shown], "f")
                variable.units, variable._FillValue = units, np.float32(np.nan)
                variable.grid_mapping = "crs"
                variable.actual_range = pd.Series(layers.ravel()).agg(["min", "max"]).to_numpy()
            file.flush()
            return buffer.getvalue()
