"""Float32 SGD in Flower's Ray simulation. It takes turns as a `Guest`."""

import functools
import itertools
import sys
import time

import torch
from flwr.app import ArrayRecord, ConfigRecord, Context, Message, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.simulation import run_simulation

from benchmarks import bare
from benchmarks.turns import Guest

client, server = ClientApp(), ServerApp()


@functools.cache
def node_side(path: str) -> tuple[dict[str, torch.Tensor], torch.nn.Module]:
    return torch.load(path), bare.convnet()


@client.train()
def send_gradient(message: Message, context: Context) -> Message:
    from benchmarks.rival_flower import node_side  # The imported one keeps its cache in the actor.

    data, model = node_side(message.content["config"]["path"])
    model.load_state_dict(message.content["weights"].to_torch_state_dict())
    x, labels = bare.shard(data, int(context.node_config["partition-id"]))
    model.zero_grad()
    torch.nn.functional.cross_entropy(model(x), labels).backward()
    gradients = ArrayRecord({name: p.grad for name, p in model.named_parameters()})
    return Message(RecordDict({"gradients": gradients}), reply_to=message)


@server.main()
def train(grid: Grid, context: Context) -> None:
    grid.pull_interval = 0.002  # The default of 0.1 s would be most of a round.
    model, guest = bare.convnet(), Guest()
    optimizer = bare.optimizer_for(model)
    while len(nodes := list(grid.get_node_ids())) < bare.NODES:
        time.sleep(0.1)
    for node in itertools.cycle(nodes):
        content = {
            "weights": ArrayRecord(model.state_dict()),
            "config": ConfigRecord({"path": sys.argv[1]}),
        }
        (reply,) = grid.send_and_receive([Message(RecordDict(content), node, "train")])
        gradients = reply.content["gradients"].to_torch_state_dict()
        for name, parameter in model.named_parameters():
            parameter.grad = gradients[name]
        optimizer.step()
        if not guest.after_round():
            return


if __name__ == "__main__":
    # One actor, as daqubench has one node actor.
    backend = {
        "client_resources": {"num_cpus": 1},
        "init_args": {"num_cpus": 1, "log_to_driver": False},
    }
    run_simulation(server, client, bare.NODES, backend_config=backend)
