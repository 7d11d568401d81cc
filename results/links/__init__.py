"""Radio links, and what a trial's messages cost on them."""

from results.links.cost import COSTS, LONGEST_DAYS, LinkCost, link_cost
from results.links.model import LinkLike, LinkModel, link
from results.links.timing import DAY

__all__ = ["COSTS", "DAY", "LONGEST_DAYS", "LinkCost", "LinkLike", "LinkModel", "link", "link_cost"]
