# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: libsvm/mushrooms, missing: mean, nodes: 100,
  validation: 0.2}
train: {epochs: 5, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.918}
  per_node: 38
  balanced: false
  train: {eval_every: auto}
  workload: {model: svm}
- name: prototypes
  codec: {name: rounded, step: 0.67}
  per_class: 8
  counts: coarse
  train: {eval_every: auto}
  workload: {model: svm}
- name: ridge
  codec: {name: rounded, step: 0.0189}
  penalty: 2.7
  train: {eval_every: auto}
  workload: {model: linear}
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00208
  select_factor: 11.3
  levels: 2
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, epochs: 11, lr: 0.0438,
    schedule: constant, weight_decay: 0.00421}
  workload: {model: linear}
- name: lossless
  select: loss
  replay: true
  select_share: 0.00366
  select_factor: 6.71
  train: {eval_every: auto, optimizer: sgd, batch_size: 51, epochs: 5, lr: 0.0341,
    schedule: triangle, weight_decay: 0.000243}
  workload: {model: linear}
- name: qsgd
  local_steps: 24
  levels: 3
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 95, momentum: 0.0,
    lr: 0.45, schedule: constant}
  workload: {model: linear}
- name: qtopk
  memory: node
  local_steps: 21
  fraction: 0.0643
  levels: 8
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 151, momentum: 0.0,
    lr: 0.9, schedule: cosine}
  workload: {model: linear}
- name: stc
  memory: node
  local_steps: 24
  fraction: 0.107
  train: {eval_every: auto, optimizer: sgd, batch_size: 51, rounds: 83, momentum: 0.0,
    lr: 0.9, schedule: cosine}
  workload: {model: linear}
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.0069}
search:
  models:
  - svm
  - {name: svm, loss: squared, penalty: 1, kernel_width: 0.8}
  - {name: forest, trees: 40, random_splits: true}
  - boosting
  - linear
  - name: mlp
    hidden: [16]
  - name: mlp
    hidden: [64]
  - name: mlp
    hidden: [128, 64]
target: 0.986
