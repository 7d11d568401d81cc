"""Radio links, and what a trial's messages cost on them."""

from results.links.cost import COSTS as COSTS
from results.links.cost import LONGEST_DAYS as LONGEST_DAYS
from results.links.cost import LinkCost as LinkCost
from results.links.cost import link_cost as link_cost
from results.links.model import NAMES as NAMES
from results.links.model import LinkLike as LinkLike
from results.links.model import LinkModel as LinkModel
from results.links.model import link as link
from results.links.timing import DAY as DAY
