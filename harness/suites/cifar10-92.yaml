# The paper's accuracy on CIFAR-10, from fresh weights, on a network that a CPU can train.
# Half an hour a trial on one core with fast bf16. The recipe is after Jordan, arXiv 2404.00498.
workload:
  name: cifar10
  model: fastnet
  channels: [32, 128, 256]
  mirror: true
  nodes: 390
train:
  epochs: 14
  batch_size: 128
  optimizer: nesterov
  lr: 0.2
  momentum: 0.85
  weight_decay: 5e-4
  label_smoothing: 0.2
  precision: bf16
  eval_every: 780
methods:
  - {name: sgd}
  - {name: daqusgd, levels: [8, 32]}
  # Label smoothing keeps even easy samples' losses near 0.2, so the factor is twice the paper's.
  - {name: daqusgd, levels: 8, select: loss, select_factor: 0.4}
  # This quality has an error of about two grey levels.
  - {name: image, quality: 88, replay: true}
  - {name: qsgd}
  - {name: qtopk, fraction: 0.01, levels: 256, memory: shared}
seeds: [0]
target_accuracy: 0.923
