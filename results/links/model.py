"""What a radio link does to a message: its packets, their airtime, and the limits on sending.

`docs/links.md` gives the source of each figure, or marks it as an assumption.
"""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from annotated_types import Ge, Gt, Le, Lt

from results.errors import ResultsError

Count = Annotated[int, Ge(1)]
Size = Annotated[int, Ge(0)]
Positive = Annotated[float, Gt(0)]
Amount = Annotated[float, Ge(0)]
Share = Annotated[float, Gt(0), Le(1)]


class Lora(NamedTuple):
    """A LoRa modulation, with an explicit header and a preamble of 8 symbols."""

    spreading_factor: int
    kilohertz: int
    coding_rate: int = 1  # 1 to 4 stand for 4/5 to 4/8

    @property
    def symbol_seconds(self) -> float:
        return float(2**self.spreading_factor / (1e3 * self.kilohertz))

    @property
    def bit_rate(self) -> float:
        return 4 / (4 + self.coding_rate) * self.spreading_factor / self.symbol_seconds

    def seconds(self, size: Any, crc: bool) -> Any:
        """The airtime of a packet of `size` bytes in all. Only uplinks have a CRC."""
        is_slow = self.symbol_seconds > 0.016  # Low data rate optimization is then on.
        bits = 8 * size - 4 * self.spreading_factor + 28 + 16 * crc
        blocks = np.maximum(np.ceil(bits / (4 * (self.spreading_factor - 2 * is_slow))), 0)
        return (8 + 4.25 + 8 + blocks * (self.coding_rate + 4)) * self.symbol_seconds


class Packets(NamedTuple):
    """Messages cut up. All of a message's packets but the last are full."""

    number: np.ndarray
    full_seconds: float
    last_seconds: np.ndarray
    seconds: np.ndarray


@dataclass(frozen=True, kw_only=True)
class LinkModel:
    """A link, as `link` makes it. Its fields up to `lora` are options of that function.

    Sizes are in bytes and rates in bits a second. A limit of None is no limit.

    Confirmed packets are spread so that two attempts reach `delivery`. Unless `confirmed` is set,
    acknowledgements count only where a packet can be lost. A multicast has none, and sends
    1 / (1 − `loss`) times as many coded fragments.

    Args:
        uplink_rate, downlink_rate: The downlink's rate, payload and header default to the uplink's.
        uplink_payload, downlink_payload: The most that a packet holds. 0 is no downlink.
        uplink_header, downlink_header: What each packet adds.
        fragment_header: What each packet of a message that needs several adds.
        block_bytes: The longest message that this header can number. Longer ones add to it.
        most_fragments: The most packets of one message.
        repeats: How often each uplink packet goes on the air.
        loss: The chance of losing a packet, collisions apart.
        confirmed: Whether packets are acknowledged, and sent again if they are lost. By default
            they are, but under `random_access` only for a method that needs a downlink.
        random_access: Whether nodes send without taking turns, so that their packets collide.
        delivery: Under `random_access`, the share of the packets that must get past collisions.
        duty_cycle, gateway_duty_cycle: The share of the time that each may send.
        channels: Uplinks that the gateway hears at once.
        daily_airtime, daily_uplinks, daily_downlinks: A node's seconds of uplink, and its packets.
        polled: Whether each downlink packet needs an uplink before it.
        multicast: Whether one broadcast serves all nodes.
        always_listening: Whether a node that awaits a downlink never sleeps.
        gap_seconds: The pause after each packet.
        window_seconds, wait_seconds: Listening after each uplink packet, and before each downlink.
        wake_seconds, wake_joules: What waking takes.
        send_watts, listen_watts: The radio's power. Without them, joules are empty.
        mac_joules: The energy of a multiply-accumulate.
        node_memory_bytes: A node's memory. A method that needs more is not feasible.
    """

    name: str
    uplink_rate: Positive
    downlink_rate: Positive
    uplink_payload: Count
    downlink_payload: Size
    uplink_header: Size = 0
    downlink_header: Size = 0
    fragment_header: Size = 0
    block_bytes: Count | None = None
    most_fragments: Count | None = None
    repeats: Count = 1
    loss: Annotated[float, Ge(0), Lt(1)] = 0.0
    confirmed: bool | None = None
    random_access: bool = False
    delivery: Annotated[float, Gt(0), Lt(1)] = 0.99
    duty_cycle: Share = 1.0
    gateway_duty_cycle: Share = 1.0
    channels: Count = 1
    daily_airtime: Positive | None = None
    daily_uplinks: Count | None = None
    daily_downlinks: Size | None = None
    polled: bool = False
    multicast: bool = False
    always_listening: bool = False
    gap_seconds: Amount = 0.0
    window_seconds: Amount = 0.0
    wait_seconds: Amount = 0.0
    wake_seconds: Amount = 0.0
    wake_joules: Amount = 0.0
    send_watts: Amount | None = None
    listen_watts: Amount | None = None
    mac_joules: Amount = 1.4e-9
    node_memory_bytes: Size | None = None
    #: The modulations up and down, which take the place of the two rates.
    lora: tuple[Lora, Lora] | None = field(default=None, repr=False)
    #: The name, with the options that were given.
    label: str = field(default="", repr=False, compare=False)
    #: The same as a suite would write it.
    setting: Mapping[str, Any] = field(default_factory=dict, repr=False, compare=False)

    def __post_init__(self) -> None:
        if self.multicast and self.polled:
            raise ResultsError("A polled link cannot multicast. On LoRaWAN, set device_class: C.")
        if self.fragment_header >= min(self.uplink_payload, self.downlink_payload or math.inf):
            raise ResultsError("The link's fragment_header fills its packets. Raise the payload.")
        if self.confirmed and not self.has_downlink:
            raise ResultsError("The link has no downlink to acknowledge on. Leave confirmed out.")

    @property
    def packet_bytes(self) -> int:
        """The room in one uplink packet, for a method that cuts its own."""
        return self.uplink_payload

    @property
    def has_downlink(self) -> bool:
        """Whether a node can hear anything."""
        return 0 not in (self.downlink_payload, self.daily_downlinks)

    def confirmed_for(self, needs_downlink: bool) -> bool:
        """Whether a method's lost packets are sent again. If they are not, they are gone."""
        if self.confirmed is not None:
            return self.confirmed
        return self.has_downlink and (needs_downlink or not self.random_access)

    def airtime(self, payload_bytes: int) -> float:
        """The seconds on the air of one uplink message, with its headers and all its fragments.

        Args:
            payload_bytes: The message's length. A message of 0 bytes is not sent.

        Returns:
            The time of one transmission, without pauses and without the retries of `loss`.

        Raises:
            ResultsError: If the length is not a whole number from 0 up.
        """
        if not (isinstance(payload_bytes, Real) and payload_bytes >= 0 and payload_bytes % 1 == 0):
            raise ResultsError(f"A message cannot have {payload_bytes!r} bytes. Give 0 or more.")
        return float(self.cut(np.array(payload_bytes), up=True).seconds)

    def packet_seconds(self, payload: Any, up: bool) -> Any:
        """The airtime of one packet with this payload."""
        header, rate, repeats = self.downlink_header, self.downlink_rate, 1
        if up:
            header, rate, repeats = self.uplink_header, self.uplink_rate, self.repeats
        if self.lora:
            return self.lora[not up].seconds(payload + header, crc=up) * repeats
        return 8 * (payload + header) / rate * repeats

    def cut(self, sizes: np.ndarray, up: bool) -> Packets:
        """The packets of messages of these sizes."""
        payload = self.uplink_payload if up else self.downlink_payload
        header = self.fragment_header * (sizes > payload)
        if self.block_bytes:  # Each further byte numbers 256 times as many blocks.
            blocks = np.maximum(sizes / self.block_bytes, 1)
            header = header + np.ceil(np.log2(blocks) / 8).astype(int) * (sizes > payload)
        room = np.maximum(payload - header, 1)
        number = -(-sizes // room)
        full = float(self.packet_seconds(payload, up))
        last = self.packet_seconds(sizes - (number - 1) * room + header, up) * (number > 0)
        return Packets(number, full, last, np.maximum(number - 1, 0) * full + last)


#: By data rate, LoRaWAN's modulation and its largest payload. The last rate has a wider channel.
_MODULATIONS = {
    "lorawan-eu868": [*(Lora(factor, 125) for factor in (12, 11, 10, 9, 8, 7)), Lora(7, 250)],
    "lorawan-us915": [*(Lora(factor, 125) for factor in (10, 9, 8, 7)), Lora(8, 500)],
}
_PAYLOADS = {
    "lorawan-eu868": (51, 51, 51, 115, 242, 242, 242),
    "lorawan-us915": (11, 53, 125, 242, 242),
}

_PACKETS = "uplink_rate", "uplink_payload", "uplink_header", "fragment_header"
_ENERGY = "send_watts", "listen_watts", "wake_seconds", "wake_joules"
#: Each link's figures for those two lists of fields. Watts are amperes times volts.
_FIGURES: dict[str, tuple[tuple[Any, ...], tuple[float, ...]]] = {
    "lorawan-eu868": ((None, None, 13, 3), (0.028 * 3.3, 0.0112 * 3.3, 0.0, 0.0)),
    "lorawan-us915": ((None, None, 13, 3), (0.028 * 3.3, 0.0112 * 3.3, 0.0, 0.0)),
    "sigfox": ((100, 12, 14, 1), (0.049 * 3, 0.010 * 3, 0.0, 0.0)),
    "nb-iot": ((60e3, 1572, 28, 3), (0.045 * 3.7, 0.045 * 3.7, 2.7, 0.55)),
    "lte-m": ((180e3, 1572, 28, 3), (0.115 * 3.7, 0.045 * 3.7, 1.5, 0.105)),
    "ble": ((1e6, 244, 17, 3), (0.0048 * 3, 0.0046 * 3, 0.01, 1e-4)),
    "802.15.4": ((250e3, 102, 31, 5), (0.0048 * 3, 0.0046 * 3, 0.01, 1e-4)),
    "iridium": ((2400, 340, 20, 3), (0.150 * 5, 0.150 * 5, 20.0, 0.0)),
    "wifi": ((20e6, 1460, 76, 0), (0.178 * 3.3, 0.110 * 3.3, 0.47, 0.17)),
}
#: What else sets a link apart. A downlink's rate, payload and header are otherwise the uplink's.
_RULES: dict[str, dict[str, Any]] = {
    "sigfox": {
        "downlink_rate": 600,
        "downlink_payload": 8,
        "downlink_header": 20,
        "block_bytes": 340,
        "repeats": 3,
        "random_access": True,
        "duty_cycle": 0.01,
        "gateway_duty_cycle": 0.1,
        "channels": 100,
        "daily_uplinks": 140,
        "daily_downlinks": 4,
        "polled": True,
        "wait_seconds": 25.0,
    },
    "nb-iot": {"downlink_rate": 30e3},
    "ble": {"gap_seconds": 380e-6},
    "802.15.4": {"block_bytes": 2047, "multicast": True},
    "iridium": dict(
        downlink_payload=270, channels=100, polled=True, gap_seconds=40.0, window_seconds=40.0
    ),
}
NAMES = tuple(_FIGURES)

#: The fields that are options. Those that `link` works out are left out of a link's `repr`.
_TYPES: dict[str, Any] = {f.name: f.type for f in fields(LinkModel) if f.repr and f.name != "name"}
_LORAWAN_TYPES = {key: kind for key, kind in _TYPES.items() if not key.endswith("_rate")}
_LORAWAN_TYPES |= {"data_rate": Size, "fair_use": bool, "device_class": Literal[*"ACac"]}

#: A link, or what `link` takes to make one.
LinkLike = str | Mapping[str, Any] | LinkModel


def link(name: LinkLike, **options: Any) -> LinkModel:
    """A radio link, for `Run.on_link`, `search` and the report.

        link("lorawan-eu868", data_rate=0, loss=0.1).airtime(28)

    Args:
        name: `lorawan-eu868` (or `lorawan`), `lorawan-us915`, `sigfox`, `nb-iot`, `lte-m`, `ble`,
            `802.15.4`, `iridium` or `wifi`. Any other name is a link of your own, which needs
            `uplink_rate` and `uplink_payload`. A mapping with `name` and options serves too.
        **options: Fields of `LinkModel`, such as `loss` and `multicast`. LoRaWAN also takes
            `data_rate`, `fair_use` and `device_class` ("A" or "C").

    Returns:
        The link. LoRaWAN defaults to SF7 at 125 kHz, class A, and The Things Network's fair use.

    Raises:
        ResultsError: For an unknown name or option, or a value out of its range.
    """
    if isinstance(name, LinkModel) and not options:
        return name
    if isinstance(name, Mapping):
        options = {**name, **options}
        name = options.pop("name", None)
    if not isinstance(name, str):
        raise ResultsError("A link needs a name, as in {name: ble, loss: 0.1}.")
    if name == "lorawan":
        name = "lorawan-eu868"
    row = dict(_RULES.get(name, {}))
    if name in _FIGURES:
        packets, energy = _FIGURES[name]
        row.update(zip(_PACKETS + _ENERGY, packets + energy, strict=True))
    elif not {"uplink_rate", "uplink_payload"} <= options.keys():
        raise ResultsError(
            f"There is no link {name!r}.{_nearest(name, NAMES)} Choose from {', '.join(NAMES)}, "
            "or describe your own with uplink_rate and uplink_payload."
        )
    options = _checked(name, options)
    if name in _MODULATIONS:
        row |= _lorawan(name, options)
    row |= {key: value for key, value in options.items() if key in _TYPES}
    for part in ("rate", "payload", "header"):
        row.setdefault(f"downlink_{part}", row.get(f"uplink_{part}", 0))
    label = " ".join([name, *(f"{key}={str(value).lower()}" for key, value in options.items())])
    return LinkModel(name=name, label=label, setting={"name": name, **options}, **row)


def _lorawan(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    fastest = len(_MODULATIONS[name]) - 1
    rate = options.get("data_rate", fastest - 1)
    if rate > fastest:
        raise ResultsError(f"{name} has no data_rate {rate}. Give 0 to {fastest}.")
    # The networks' plans have a single wide channel. The gap lasts until the second window.
    channels, sub_bands = (1, 1) if rate == fastest else (8, 2)
    up, row = _MODULATIONS[name][rate], dict[str, Any](channels=channels, gap_seconds=6.0)
    if name == "lorawan-eu868":
        down, second = up, Lora(9, 125)
        # The first window uses the uplink's sub-bands, of 1% each. The second has 10%, at SF9.
        share = 0.01 * sub_bands + 0.1 * min(second.bit_rate / down.bit_rate, 1)
        row |= {"duty_cycle": 0.01, "gateway_duty_cycle": share}
    else:
        down, second = Lora(max(10 - rate, 7), 500), Lora(12, 500)
        row["downlink_payload"] = 242
    if options.get("fair_use", True):
        row |= {"daily_airtime": 30.0, "daily_downlinks": 10}
    device_class = options.get("device_class", "C" if options.get("multicast") else "A").upper()
    row |= {"polled": device_class == "A", "always_listening": device_class == "C"}
    row |= {"lora": (up, down), "uplink_rate": up.bit_rate, "downlink_rate": down.bit_rate}
    row |= {"uplink_payload": _PAYLOADS[name][rate], "most_fragments": 16_383}
    listening = 6 * (down.symbol_seconds + second.symbol_seconds)
    return row | {"random_access": True, "window_seconds": listening}


def _checked(name: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options as plain Python values."""
    import pydantic  # late, as most reports have no link

    types = _LORAWAN_TYPES if name in _MODULATIONS else _TYPES
    config = pydantic.ConfigDict(strict=True, allow_inf_nan=False)
    plain = {k: v.item() if isinstance(v, np.generic) else v for k, v in options.items()}
    for key, value in plain.items():
        if key not in types:
            mend = _nearest(key, types) or f" It has {', '.join(sorted(types))}."
            raise ResultsError(f"The link {name} has no option {key!r}.{mend}")
        try:
            pydantic.TypeAdapter(types[key], config=config).validate_python(value)
        except pydantic.ValidationError as error:
            wanted = error.errors()[0]["msg"].replace("Input", "It")
            wanted = wanted.replace("a valid boolean", "true or false")
            if key in ("loss", "delivery", "duty_cycle", "gateway_duty_cycle"):
                wanted += ". Write 10% as 0.1"
            raise ResultsError(f"The link's {key} is {value!r}. {wanted}.") from None
    return plain


def _nearest(word: str, known: Any) -> str:
    matches = difflib.get_close_matches(str(word).lower(), known, n=1)
    return "".join(f" Did you mean {match}?" for match in matches)
