"""The tables' columns. Columns may be added; none is ever renamed, retyped or removed."""

from functools import partial
from typing import NamedTuple

import pyarrow as pa

FORMAT_VERSION = 1


class Column(NamedTuple):
    type: pa.DataType
    meaning: str


_text, _flag = partial(Column, pa.string()), partial(Column, pa.bool_())
_count, _real = partial(Column, pa.int64()), partial(Column, pa.float64())

#: The uplink's parts. Each has a column `PART_bits`, and together they make `uplink_bits`.
PARTS = {
    "value": "the compressed gradient or samples",
    "index": "positions of sparse values",
    "scale": "norms and other scales",
    "label": "labels and sample weights",
    "batchnorm": "BatchNorm statistics",
    "correction": "gradient correction",
    "framing": "lengths and counts",
}

IDENTITY = {
    "trial_id": _text("A hash of all that determines the result"),
    "workload": _text("The data set, with the options that tell it from the suite's others"),
    "workload_id": _text("A hash of the data, model and partition. Equal ones can be compared"),
    "method": _text("The name in the registry"),
    "label": _text("The method, with the options that tell it from the suite's others"),
    "family": _text("The label without the options that were tuned"),
    "seed": _count("The trial's seed"),
    "idealized": _flag("Whether it uses a setting that no real fleet could have"),
    "stage": _text("In a search: `reference`, `try`, `final`, `alone` or `pilot`. Empty otherwise"),
    "fold": _count("In a search: which pass of the cross-validation it is, from 0"),
    "plan": _count("In a search: the number of the plan that a `final` trial is a seed of"),
}

#: Those beside accuracy and loss.
FURTHER_METRICS = {
    "balanced_accuracy": "The mean of the classes' recalls",
    "f1": "The mean of the classes' F1 scores",
    "auc": "The mean of the classes' areas under the ROC curve, if asked or in the last test",
}
METRICS = ("accuracy", "loss", *FURTHER_METRICS)

FIGURES = {
    "epoch": _real("Epochs so far"),
    "round": _count("Rounds so far"),
    "uplink_bits": _count("8 × the bytes of all payloads so far"),
    **{f"{part}_bits": _count(f"Uplink bits for {what}") for part, what in PARTS.items()},
    "downlink_bits": _count("Bits that the agent has broadcast"),
    "received_bits": _count("Bits that the nodes have had to hear, summed over the nodes"),
    "busiest_node_bits": _count("Uplink bits of the node that has sent the most"),
    "samples_seen": _count("Samples in the batches of all visits"),
    "samples_sent": _count("Samples sent in payloads; 0 for gradient methods"),
    "node_forward_samples": _count("Samples that nodes only ran forward, as for selection"),
    "node_gradient_samples": _count("Samples that nodes have computed a gradient on"),
    "agent_gradient_samples": _count("Samples that the agent has computed a gradient on"),
    "node_macs": _count("Multiply-accumulates counted at the nodes, summed over the nodes"),
    "busiest_node_macs": _count("Multiply-accumulates of the node that has done the most"),
    "clipped_corrections": _count("Corrections whose probability was clipped, which biases them"),
    "replay_bytes": _count("The most memory that the agent has used for replay"),
    "node_seconds": _real("Processor time at the nodes, in their main threads"),
    "agent_seconds": _real("The same at the agent, without evaluation"),
    "train_loss": _real("The mean loss of the samples trained on since the last evaluation"),
    "test_accuracy": _real("From 0 to 1; empty for regression"),
    "test_loss": _real("The mean loss on the test set"),
    "validation_accuracy": _real("As `test_accuracy`, on held-out training data, if there is any"),
    "validation_loss": _real("As `test_loss`, on held-out training data"),
    **{
        f"{split}_{metric}": _real(meaning)
        for split in ("test", "validation")
        for metric, meaning in FURTHER_METRICS.items()
    },
    "excess_risk": _real("Synthetic workloads: the risk above the known optimum"),
    "gradient_norm": _real("Synthetic workloads: root mean square of ‖∇L‖ over all iterates"),
}

_RIVALS = Column(pa.list_(pa.float64()), "A try's validation scores with other models")
CURVES = {**IDENTITY, **FIGURES, "rival_scores": _RIVALS}

TRIALS = {
    **IDENTITY,
    "kind": _text("What nodes send: `gradient`, `data`, `features`, `summary`, `model` or other"),
    "shows_samples": _flag("Whether the agent sees something close to samples"),
    "settings": _text("The method's own words for its settings"),
    "config": _text("Every setting, as JSON"),
    "non_default": _text("The keys of `config` that are off their defaults, but the workload's"),
    "opened_files": _text("The files that plugins read, as JSON. A changed hash reruns the trial"),
    "status": _text("`done`, `diverged`, `failed` or `incomplete`"),
    "error": _text("Why it diverged or failed"),
    "stopped": _text("Why it ended early: `budget`, `computation`, `target` or `asha`"),
    "fixed_stop": _flag("Whether validation data fixed its end, so only its last figures count"),
    "tries": _count("How many settings of its family were tried"),
    "data_dim": _count("d, the size of a sample"),
    "model_dim": _count("h, the number of parameters"),
    "nodes": _count("The number of logical nodes"),
    "metric": _text("What the target is in: accuracy, balanced_accuracy, f1, auc or loss"),
    "target": _real("The suite's target, in its `metric`"),
    "constant_score": _real("The `metric` of the best constant guess, on the test set"),
    "last_value_score": _real("In a forecast, the `metric` of repeating the last value"),
    "test_size": _count("The number of test rows"),
    "test_units": _count("How many independent units the test rows fall into"),
    "unit_kind": _text("What those are: `node`, `recording`, `block` or `row`"),
    "senders": _count("How many nodes send, if each sends one message"),
    "validation_score": _real("A plan's cross-validated score, less the optimism of choosing it"),
    "validation_cost": _real("A plan's cost on the folds, in the search's `cost`"),
    "pretrained": _text("The pretrained weights that the model starts from, if any"),
    "setup_bits": _count("Bits of pretrained weights that each node must hold beforehand"),
    "constants_bits": _count("The same of scales, class weights and the names of chosen features"),
    "node_memory_bytes": _count("An estimate of the memory that the method needs at a node"),
    "advice": _text("What to try, if it diverged or ended near a constant guess"),
    "target_accuracy": _real("The suite's target, if it is an accuracy"),
    "target_loss": _real("The suite's target, if it is a loss"),
    "bound": _real("The theorem's bound on `excess_risk` (convex) or `gradient_norm`² (if not)"),
    "threads": _count("Threads that torch used"),
    "device": _text("The kind of device that the agent used"),
    "node_device": _text("The kind of device that the nodes used"),
    "gpu": _text("The name of the agent's GPU, if it had one"),
    "precision": _text("`fp32` or `bf16`"),
    "tf32": _flag("Whether a GPU could round products to TF32"),
    "deterministic": _flag("Whether only deterministic kernels were asked for"),
    "agent_host": _text("The host of the agent"),
    "node_hosts": _text("The hosts of the node actors, with commas between"),
    "peak_memory_bytes": _count("The peak resident memory of the agent and node actors, summed"),
    **FIGURES,
}

RATES = {
    **IDENTITY,
    **{name: TRIALS[name] for name in ("kind", "config", "non_default", "data_dim", "model_dim")},
    **{name: TRIALS[name] for name in ("pretrained", "setup_bits")},
    "round": _count("The round of this message, from 1"),
    "samples_seen": _count("Samples in the node's batch"),
    "samples_sent": _count("Samples in the payload"),
    "uplink_bits": _count("8 × the payload's bytes"),
    **{f"{part}_bits": FIGURES[f"{part}_bits"] for part in PARTS},
    "downlink_bits": _count("Bits that the agent broadcast for this message"),
    "distortion": _real("‖decoded − input‖² / ‖input‖², of the gradient or the normalized batch"),
    "lipschitz": _real("Data methods: the largest ‖g(z) − g(z_Q)‖ / ‖z − z_Q‖ of a few samples"),
    "encode_seconds": _real("Processor time of the compressor's `encode`"),
    "decode_seconds": _real("Processor time of its `decode`"),
}

TABLES = {"curves": CURVES, "trials": TRIALS, "rates": RATES}

#: `messages/TRIAL_ID.parquet`. In memory it is an array of integers with these columns.
MESSAGES = {
    "round": _count("The round, from 1"),
    "node": _count("The node's number, or -1 for every node"),
    "direction": _text("`up`: the node sent it. `down`: it heard it. `broadcast`: as sent, once"),
    "bytes": _count("The payload's length. A node that stays silent sends 0"),
    "macs": _count("Multiply-accumulates that the node spent on an uplink message"),
}
#: `tallies/TRIAL_ID.parquet`: sums over the test rows at the last evaluation.
TALLIES = {
    "unit": _count("The unit. More than 50 are dealt into 50 groups, alike in all trials"),
    "node": _count("The node that the rows are of, or -1 if the data does not say"),
    "label": _count("The class, or 0 in regression"),
    "rows": _count("The rows of that class"),
    "hits": _count("Those of them that were predicted right"),
    "guessed": _count("The rows of any class that were taken for that class"),
    "loss": _real("The sum of the class's rows' losses"),
    "area": _real("The sum of the shares of other classes' rows that each outranks"),
    "area_shift": _real("What they add to the AUC as rows of the rest. In all it is 0"),
}
DIRECTIONS = ("up", "down", "broadcast")
UP, DOWN, BROADCAST = range(3)
EVERY_NODE = -1
