# The fewest uplink bits to 80% on CIFAR-10 from fresh weights, with the model and the recipe free.
# Each trial is evaluated once, at its end.
workload: {name: cifar10, model: fastnet, mirror: true, nodes: 390}
train: {label_smoothing: 0.2, precision: bf16, eval_every: 10000}
methods:
  - label: AVIF, sent once and replayed
    name: image
    quality: 31
    speed: 3
    replay: true
    send_rounds: 47
    workload: {channels: [32, 64, 128], members: 3, blur: 0.3, shift: 3, jitter: 0.2, cutout: 8}
    train: {rounds: 5400, optimizer: nesterov, lr: 0.2, momentum: 0.85, weight_decay: 6e-4}
  - label: STC with local epochs
    name: stc
    memory: none
    fraction: 0.05
    agent_lr: 2
    local_epochs: 2
    downlink: {name: eden, bits: 2}
    downlink_form: anchor
    anchor: {name: eden, bits: 4}
    workload: {channels: [16, 32, 64]}
    train: {rounds: 1400, batch_size: 64, lr: 0.3, weight_decay: 5e-4, batchnorm_rounds: 5}
  # Another fleet, in which each node has 39 times the data and is visited once.
  - label: EDEN on ten large nodes
    name: eden
    bits: 1
    local_epochs: 7
    downlink: {name: eden, bits: 3}
    downlink_form: changes
    workload: {channels: [16, 24, 40], nodes: 10}
    train:
      {rounds: 10, batch_size: 64, lr: 0.4, schedule: cosine, weight_decay: 5e-4, batchnorm_rounds: 1}
seeds: [0, 1, 2]
target_accuracy: 0.80
