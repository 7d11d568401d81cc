"""A Flower app in which two clients learn digits. The two marked lines compress its uplink."""

import numpy as np
from flwr.app import ArrayRecord, Context, Message, MetricRecord, RecordDict
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid, ServerApp
from flwr.serverapp.strategy import FedAvg
from sklearn.datasets import load_digits

from daqubench.flower import Compressed, compression_mod

client = ClientApp(mods=[compression_mod])  # <- the first line
server = ServerApp()


def rows(part: int) -> tuple[np.ndarray, np.ndarray]:
    """Parts 0 and 1 are the clients', and part 2 is the test set."""
    x, labels = load_digits(return_X_y=True)
    return x[part::3].astype(np.float32) / 8 - 1, labels[part::3]


def forward(weights: list[np.ndarray], x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    hidden = np.maximum(x @ weights[0], 0)
    return hidden, hidden @ weights[1]


def fit(weights: list[np.ndarray], x: np.ndarray, labels: np.ndarray) -> None:
    for batch in np.array_split(np.arange(len(x)), 30) * 10:
        hidden, logits = forward(weights, x[batch])
        error = np.exp(logits - logits.max(1, keepdims=True))
        error /= error.sum(1, keepdims=True)
        error[np.arange(len(batch)), labels[batch]] -= 1
        weights[0] -= 0.005 * x[batch].T @ (error @ weights[1].T * (hidden > 0))
        weights[1] -= 0.005 * hidden.T @ error


@client.train()
def train(message: Message, context: Context) -> Message:
    weights = message.content["arrays"].to_numpy_ndarrays()
    x, labels = rows(int(context.node_config["partition-id"]))
    fit(weights, x, labels)
    reply = {"arrays": ArrayRecord(weights), "metrics": MetricRecord({"num-examples": len(x)})}
    return Message(RecordDict(reply), reply_to=message)


@server.main()
def main(grid: Grid, context: Context) -> None:
    strategy = FedAvg(fraction_evaluate=0)
    if (codec := context.run_config["codec"]) != "none":
        strategy = Compressed(strategy, codec)  # <- the second line

    rng = np.random.default_rng(0)
    start = [0.1 * rng.standard_normal(shape, np.float32) for shape in ((64, 256), (256, 10))]
    result = strategy.start(grid, ArrayRecord(start), num_rounds=context.run_config["rounds"])
    x, labels = rows(2)
    _, logits = forward(result.arrays.to_numpy_ndarrays(), x)
    print(f"Accuracy: {np.mean(logits.argmax(1) == labels):.4f}")
    for number, metrics in result.train_metrics_clientapp.items():
        if "uplink-bytes" in metrics:
            sent, plain = metrics["uplink-bytes"], metrics["uncompressed-bytes"]
            print(f"Round {number}: {sent} bytes in place of {plain}")
