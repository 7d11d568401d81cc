"""Peak rates, for `Run.air_time`. `link_model` has links with their packets and limits."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType

from results.errors import ResultsError


@dataclass(frozen=True)
class Link:
    """A link's peak rates, for `Run.air_time`.

    Args:
        uplink: Bits a second from a node.
        downlink: Bits a second to a node.
        description: What the link is.
        source: Where the rates come from.
    """

    uplink: float
    downlink: float
    description: str = ""
    source: str = ""


_CELLULAR = "https://blog.mbedded.ninja/electronics/communication-protocols/cellular"

#: Peak rates, with no headers, retries or duty cycle. A real link takes longer.
LINKS: Mapping[str, Link] = MappingProxyType(
    {
        "lorawan": Link(
            5e3,
            5e3,
            "LoRaWAN EU863-870, DR5",
            "https://www.thethingsnetwork.org/docs/lorawan/regional-parameters/eu868",
        ),
        "nb-iot": Link(62e3, 26e3, "NB-IoT, LTE Cat NB1", _CELLULAR),
        "802.15.4": Link(
            250e3,
            250e3,
            "IEEE 802.15.4 at 2.4 GHz",
            "https://docs.nordicsemi.com/r/bundle/ps_nrf5340/page/radio.html-concept_wpg_n3j_4r",
        ),
        "lte-m": Link(1e6, 1e6, "LTE Cat M1", _CELLULAR),
        "ble": Link(
            1e6,
            1e6,
            "Bluetooth LE, 1M PHY",
            "https://docs.silabs.com/bluetooth/latest/bluetooth-le-fundamentals/03-physical-layer",
        ),
    }
)


def peak_rates(link: str | float | Link) -> tuple[float, float]:
    """Up and down, in bits a second."""
    if isinstance(link, str):
        if link not in LINKS:
            raise ResultsError(
                f"There is no link {link!r}. Give bits a second, or one of {', '.join(LINKS)}."
            )
        link = LINKS[link]
    rates = (link.uplink, link.downlink) if isinstance(link, Link) else (link, link)
    if not all(0 < rate < math.inf for rate in rates):
        raise ResultsError(f"The link's rate is {link}. Give a positive number of bits a second.")
    return rates
