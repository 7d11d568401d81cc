# The paper's ResNet-18 and fleet, under a schedule a tenth as long as its own.
workload:
  name: cifar10
  model: resnet18
  nodes: 390
  partition: iid
  flip: true
  shift: 4
train:
  epochs: 10
  batch_size: 128
  optimizer: nesterov
  lr: 0.1
  momentum: 0.9
  weight_decay: 5e-4
  schedule: triangle
  precision: auto
  eval_every: 1170 # After epochs 3, 6, 9 and 10. Under this schedule, accuracy comes at the end.
methods:
  # In `cifar10-92`, 8 levels lost 2.1 points and so missed the target, and 32 lost none.
  - {name: daqusgd, levels: 32, select: loss, select_factor: 0.2, coder: context}
  - {name: qtopk, fraction: 0.01, levels: 256, memory: shared}
seeds: [0]
target_accuracy: 0.923
