"""A few hundred peaks of a record, which is enough to draw it small."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy

from qlib.core.arrays import Array
from qlib.core.errors import Rejected
from qlib.core.measuring.recipe import Recipe, Row, Window
from qlib.read.dataset import Dataset
from qlib.records.record import Record

TOP = 40
ZERO = ord("0")
_PEAKS = 240
_MOST_EVENTS, _MOST_RECORDS = 60, 2500


def peaks(samples: Array, count: int = _PEAKS) -> str:
    """The largest value in each stretch, from 0 to `TOP`, as one character each."""
    edges = np.linspace(0, len(samples), min(count, len(samples)), endpoint=False).astype(int)
    largest = np.maximum.reduceat(np.abs(np.nan_to_num(samples)), edges)
    return (ZERO + np.round(TOP * largest / (largest.max() or 1))).astype("u1").tobytes().decode()


@dataclass(frozen=True)
class Sketch(Recipe):
    """Sketches of the records of the largest events, for the report's record sections."""

    events: tuple[str, ...] = ()

    method: ClassVar[str] = "sketch"
    one_sensor_a_site: ClassVar[bool] = False

    def settled(self, dataset: Dataset) -> "Sketch":
        events = dataset.events.sort_values("magnitude", ascending=False, kind="stable")
        chosen = events.event[events.records.cumsum() - events.records < _MOST_RECORDS]
        return Sketch(events=tuple(sorted(chosen[:_MOST_EVENTS])))

    def windows(self, record: Record) -> dict[str, Window]:
        start_s = max(record.start_s, min(0, record.pair.p_s - 3))
        return {"": Window(start_s, min(record.end_s, 2 * record.pair.s_s + 40) - start_s)}

    def rows(self, record: Record) -> list[Row]:
        window = self.windows(record)[""]
        if record.pair.event.name not in self.events or not window.length_s > 1:
            raise Rejected("not sketched")
        first = round((window.start_s - record.start_s) * record.rate_hz)
        count = round(window.length_s * record.rate_hz)
        code = max(record.samples)  # the vertical, if there is one
        samples = np.nan_to_num(record.samples[code][first : first + count])
        samples -= scipy.ndimage.uniform_filter1d(samples, round(record.rate_hz))  # the microseism
        return [{"peaks": peaks(samples), "component": code, **window._asdict()}]
