"""Float32 SGD in pfl's one-process simulation. It takes turns as a `Guest`."""

import itertools
import sys
from typing import Any

import torch
from pfl.aggregate.simulate import SimulatedBackend
from pfl.algorithm import FederatedAveraging, NNAlgorithmParams
from pfl.callback.base import TrainingProcessCallback
from pfl.data.dataset import Dataset
from pfl.data.federated_dataset import FederatedDataset
from pfl.hyperparam import NNEvalHyperParams, NNTrainHyperParams
from pfl.metrics import Metrics
from pfl.model.pytorch import PyTorchModel

from benchmarks import bare
from benchmarks.turns import Guest


class Clock(TrainingProcessCallback):
    def __init__(self) -> None:
        self._guest = Guest()

    def after_central_iteration(self, *arguments: Any, **more: Any) -> tuple[bool, Metrics]:
        return not self._guest.after_round(), Metrics()


def main() -> None:
    data, net, clock = torch.load(sys.argv[1]), bare.convnet(), Clock()
    net.loss = lambda x, labels, **_: torch.nn.functional.cross_entropy(net(x), labels)
    net.metrics = lambda *batch, **_: {}
    nodes = FederatedDataset(
        lambda node: Dataset(bare.shard(data, node)), itertools.count().__next__
    )
    # One local step at a rate of 1 makes the model's difference its gradient.
    FederatedAveraging().run(
        NNAlgorithmParams(
            10**6, evaluation_frequency=10**6, train_cohort_size=1, val_cohort_size=0
        ),
        SimulatedBackend(nodes, nodes),
        PyTorchModel(net, torch.optim.SGD, bare.optimizer_for(net)),
        NNTrainHyperParams(local_batch_size=None, local_num_epochs=1, local_learning_rate=1.0),
        NNEvalHyperParams(local_batch_size=None),
        callbacks=[clock],
        send_metrics_to_platform=False,
    )


if __name__ == "__main__":
    main()
