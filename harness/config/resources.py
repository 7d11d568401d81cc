"""The suite's `resources`: where trials run. What is left unset, `planning.placement` chooses."""

from dataclasses import dataclass
from typing import Annotated, Literal

from annotated_types import Ge, Le

from compressors.errors import OptionError
from compressors.options import Count, NonNegative


@dataclass(frozen=True)
class Resources:
    """The suite's `resources` section.

    Args:
        node_actors: Processes that host each trial's nodes, spread over the workers. They reserve
            no CPU. Unset, a trial of about a minute or less keeps its nodes in the agent's process,
            and a longer one gets one actor on the agent's host.
        threads: Torch's threads for each trial. `auto` divides the cores among the trials that run
            at once. The count can change a result's last digits.
        agent_gpus: The agent's share of a GPU. 0 uses the processors alone. Unset, only a trial
            whose batch takes 20 million multiply-accumulates or more gets a share.
        node_gpus: Each node actor's share of a GPU.
        concurrent_trials: By default, as many as the cores, GPUs and memory estimate allow.
        checkpoint_seconds: The least time between a trial's checkpoints.
        storage_path: A shared path, or a pyarrow or fsspec URI. Checkpoints then go straight to a
            folder there that is named like `--out`, and not through the driver's host.
    """

    node_actors: Count | None = None
    threads: Count | Literal["auto"] = 1
    agent_gpus: Annotated[float, Ge(0)] | None = None
    node_gpus: Annotated[float, Ge(0), Le(1)] | None = None
    concurrent_trials: Count | None = None
    checkpoint_seconds: NonNegative = 60.0
    storage_path: str | None = None

    def __post_init__(self) -> None:
        if self.agent_gpus and self.agent_gpus > 1 and self.agent_gpus % 1:
            raise OptionError("agent_gpus must be a whole number, or a fraction below 1")

    @property
    def allows_gpu(self) -> bool:
        return self.agent_gpus != 0 or bool(self.node_gpus)

    def threads_for(self, spare_cores: int) -> int:
        return max(spare_cores, 1) if self.threads == "auto" else self.threads
