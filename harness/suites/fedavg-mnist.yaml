# Rounds to 97% on MNIST, as in Table 1 of McMahan et al. (2017), with and without compression.
workload:
  - &iid {name: mnist, model: mlp, hidden: [200, 200], nodes: 100, partition: iid}
  - {<<: *iid, partition: by_label, pieces: 2}
train: {rounds: 5000, batch_size: 10, schedule: constant, eval_every: auto}
methods:
  - {label: "FedAvg, 10 nodes", name: fedavg, train: &ten {nodes_per_round: 10, lr: 0.1}}
  - {label: "FedAvg, 1 node", name: fedavg, train: &one {nodes_per_round: 1, lr: 0.025}}
  - {label: "FedPAQ, 10 nodes", name: qsgd, local_epochs: 1, train: *ten}
  - {label: "FedPAQ, 1 node", name: qsgd, local_epochs: 1, train: *one}
target_accuracy: 0.97
stop: {target: true}
