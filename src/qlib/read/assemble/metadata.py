"""Find each channel's metadata, and one response that all of it agrees on."""

from collections import defaultdict
from contextlib import suppress
from functools import cache
from math import isnan
from typing import NamedTuple

from qlib.core.errors import InputError, Rejected
from qlib.read.assemble.responses import (
    QUANTITIES,
    Response,
    differ,
    evaluate,
    flat_in,
    from_sensitivity,
    parse_units,
    ratio_to,
)
from qlib.read.assemble.sensors import sensed_by_code
from qlib.read.model import Channel, EpochIndex, Found, PolesZeros, Sensitivity, utc_text

RAW_UNITS = ("auto", "counts")
# Factors between two statements of one gain.
_REMARKED = 1.05
_REFUSED = 1.25


class Doubt(NamedTuple):
    """Two statements on what a channel measures that disagree. A plain one forbids calibrating."""

    seen: str
    cure: str
    plain: bool


def _doubt_of_response(coded: str, flat: tuple[str, ...]) -> Doubt | None:
    """A channel's code against the quantity to which its response, in its stated unit, is flat."""
    if not coded or not flat or coded in flat:
        return None
    sensor = "an accelerometer" if coded == "acceleration" else "a seismometer"
    seen = f"the channel's code names {sensor}, but its response is flat in {flat[0]}"
    if flat[0] == "displacement":
        cause = "a zero at the origin is missing, as when poles and zeros for m/s are read for m"
        cure = "state the response's input unit, or add the missing zero"
    else:
        cause = "the response's input unit is probably wrong"
        cure = "correct that unit, or else the channel's code"
    return Doubt(f"{seen}, so {cause}", cure, plain=True)


def _doubt_of_units(declared: str, said: str, sensed: str) -> Doubt | None:
    """The quantity in ``units`` against that in SAC's idep, or else that of the sensor."""
    if said == declared:
        return None
    if said in QUANTITIES:
        seen = f"the parameter units declares {declared}, but SAC's idep says {said}"
        return Doubt(seen, "correct units, or the header", plain=True)
    if {declared, sensed} == {"velocity", "acceleration"}:
        # Not plain: removing the whole response can give any quantity from any sensor.
        seen = (
            f"the parameter units declares {declared} for a sensor of {sensed}, which is wrong if "
            "only the sensitivity was removed"
        )
        cure = "convert all channels to one quantity, or give raw counts with their responses"
        return Doubt(seen, cure, plain=False)
    return None


def _could_be(recorded: str, listed: str) -> bool:
    """Whether two ids at one station differ only where one of them is silent."""
    ours = recorded.upper().split(".")
    theirs = listed.upper().split(".")
    channel = ours[3] == theirs[3] or (len(ours[3]) == 1 and ours[3] == theirs[3][-1:])
    return channel and all(ours[i] == theirs[i] or not ours[i] or not theirs[i] for i in (0, 2))


def _has_gain(channel: Channel) -> bool:
    return channel.response is not None or channel.sensitivity is not None


def _at_rate(channel: Channel, rate_hz: float) -> bool:
    return abs(channel.rate_hz / rate_hz - 1) < 0.01


class Metadata:
    """Look up metadata by channel and time, remembering every evaluation."""

    def __init__(self, found: Found, units: str) -> None:
        self._index: EpochIndex[Channel] = EpochIndex()
        self._with_gain: dict[str, dict[str, Channel]] = defaultdict(dict)
        for channel in found.channels:
            self._index.add(channel.seed_id, channel)
            if _has_gain(channel):
                self._with_gain[channel.seed_id.split(".")[1].upper()][channel.seed_id] = channel
        self._recorded: dict[str, set[str]] = defaultdict(set)
        for seed_id in {segment.seed_id for segment in found.segments}:
            self._recorded[seed_id.split(".")[1].upper()].add(seed_id)
        self.units = units
        self._remarks = found.remarks
        self._declared = None
        if units not in RAW_UNITS:
            parse_units(units)
            self._declared = Channel("", "units", response=PolesZeros((), (), 1.0, units))
        self._near_misses = cache(self._others)
        self._evaluate = cache(self._response)
        self._ratio = cache(ratio_to)
        self._flat_in = cache(flat_in)
        self._differ = cache(differ)

    def _others(self, seed_id: str) -> list[str]:
        """Other ids under which this channel, and no other that was recorded, may be listed."""
        station = seed_id.split(".")[1].upper()
        return [
            listed
            for listed in self._with_gain.get(station, ())
            if listed != seed_id
            and _could_be(seed_id, listed)
            and len({r.split(".", 2)[2] for r in self._recorded[station] if _could_be(r, listed)})
            == 1
        ]

    def _at(self, seed_id: str, time_s: float) -> list[Channel]:
        epochs = self._index.at(seed_id, time_s)
        latest_s = max((c.start_s for c in epochs if c.until_replaced), default=None)
        return [c for c in epochs if not c.until_replaced or c.start_s == latest_s]

    def epochs(self, seed_id: str, time_s: float, rate_hz: float) -> list[Channel]:
        """This channel's metadata at this time, with a near miss if that is the only reading."""
        own = self._at(seed_id, time_s)
        if all(channel.response is None for channel in own):
            others = [
                [c for c in self._at(other, time_s) if isnan(c.rate_hz) or _at_rate(c, rate_hz)]
                for other in self._near_misses(seed_id)
            ]
            if len(others := [epochs for epochs in others if epochs]) == 1:
                own = own + others[0]
        if any(_at_rate(channel, rate_hz) for channel in own):  # two sensors may share an id
            own = [c for c in own if isnan(c.rate_hz) or _at_rate(c, rate_hz)]
        return own

    def _response(self, channel: Channel, rate_hz: float) -> Response | str:
        try:
            if channel.response is None and channel.sensitivity:
                return from_sensitivity(channel.sensitivity, channel.seed_id.split(".")[3], rate_hz)
            return evaluate(channel.response, rate_hz)
        except Exception as error:  # evalresp raises many kinds
            return f"in {channel.source} cannot be used: {str(error).rstrip('.')}"

    def _missing(self, seed_id: str, sought: str, said: str) -> Rejected:
        listed = list(self._with_gain.get(seed_id.split(".")[1].upper(), {}))
        listed = [other for other in listed if other[-3:] == seed_id[-3:]] or listed
        nearby = [c for other in listed for c in self._index.all[other][:4] if _has_gain(c)]
        there = [f"{c.seed_id} {utc_text(c.start_s)} to {utc_text(c.end_s)}" for c in nearby[:4]]
        hint = f"; SAC's idep says {said}, so set units if that is true" if said else ""
        held = ", ".join(there) or "none for it"
        return Rejected(f"no response: sought {sought}; the metadata hold {held}{hint}")

    def _compare(self, response: Response, stated: Sensitivity, name: str, sought: str) -> None:
        ratio = 1.0
        with suppress(InputError):  # a sensitivity in no unit of ground motion states nothing
            ratio = self._ratio(response, stated)
        if not 1 / _REFUSED < ratio < _REFUSED:
            raise Rejected(
                f"no response: that of {sought} gives {ratio:.3g} times its {stated.called} in "
                f"{name}; correct one of them"
            )
        if not 1 / _REMARKED < ratio < _REMARKED:
            what = f"Responses that miss their {stated.called} by 5 to 25% are used as they are"
            self._remarks.append((what, sought.split()[0]))

    def response(self, seed_id: str, time_s: float, rate_hz: float, shared: bool) -> Response:
        """The response, or a rejection that names what was sought and what is there.

        ``shared`` says that another sensor records under this id at the same time.
        """
        epochs = self.epochs(seed_id, time_s, rate_hz)
        sought = f"{seed_id} at {utc_text(time_s)}"
        said = next((channel.samples_are for channel in epochs if channel.samples_are), "")
        stating = [self._declared] if self._declared else list(filter(_has_gain, epochs))
        if not stating:
            raise self._missing(seed_id, sought, said)
        channels = [channel for channel in stating if channel.response is not None] or stating
        results = {channel: self._evaluate(channel, rate_hz) for channel in channels}
        good = {channel: r for channel, r in results.items() if isinstance(r, Response)}
        if not good:
            raise Rejected(f"no response: that of {sought} {results[channels[0]]}")
        channel, response = next(iter(good.items()))
        if self._declared:
            return response
        if any(self._differ(response, other) for other in good.values()):
            files = " and ".join(sorted({channel.source for channel in good}))
            raise Rejected(f"no response: there are two for {sought}, in {files}; remove one")
        if shared:
            raise Rejected(f"no response: two sensors record as {sought}; give each its own code")
        if said and self.units == "auto":
            raise Rejected(
                f"no response: SAC's idep says that the samples of {seed_id} are {said}, but "
                f"{channel.source} has a response for it; set units to counts, or to their unit, "
                "such as nm/s"
            )
        for other in stating:
            if other.sensitivity:
                self._compare(response, other.sensitivity, other.source, sought)
        remarks = [(response.remark, seed_id)] if response.remark else []
        if said:
            remarks.append((f"Samples that SAC's idep calls {said} are taken as counts", seed_id))
        if channel.seed_id != seed_id:
            what = "Responses under another id are taken where no other reading is possible"
            remarks.append((what, f"{channel.seed_id} for {seed_id}"))
        self._remarks += remarks
        return response

    def doubt(self, seed_id: str, time_s: float, response: Response) -> Doubt | None:
        """What speaks against the quantity that a channel is taken to measure. It is noted too."""
        coded = sensed_by_code(seed_id)
        if self._declared:
            epochs = self.epochs(seed_id, time_s, response.rate_hz)
            said = next((channel.samples_are for channel in epochs if channel.samples_are), "")
            listed = [self._evaluate(c, response.rate_hz) for c in epochs if _has_gain(c)]
            sensed = [q for r in listed if isinstance(r, Response) for q in self._flat_in(r)]
            declared = QUANTITIES[parse_units(self.units)[1]]
            doubt = _doubt_of_units(declared, said, coded or next(iter(sensed), ""))
        else:
            doubt = _doubt_of_response(coded, self._flat_in(response))
        if doubt:
            done = "Not calibrated" if doubt.plain else "Used as declared"
            self._remarks.append((f"{done}: {doubt.seen}; {doubt.cure}. Channels", seed_id))
        return doubt
