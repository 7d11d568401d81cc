# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload:
  name: file
  path: activity.parquet
  label: activity
  node: subject
  split: split
  missing: mean
  front_end: {name: dct, keep: 3}
  validation: 0.2
train: {epochs: 8, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 1.45}
  per_node: 98
  balanced: true
  train: {eval_every: auto}
  workload: {model: svm}
- name: prototypes
  codec: {name: rounded, step: 1.38}
  per_class: 8
  counts: coarse
  train: {eval_every: auto}
  workload: {model: svm}
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0042
  select_factor: 2.36
  levels: 5
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, epochs: 24, lr: 0.0495,
    schedule: triangle, weight_decay: 0.0021}
  workload:
    model: mlp
    hidden: [128, 64]
- name: qsgd
  local_steps: 11
  levels: 7
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 226, momentum: 0.0,
    lr: 0.145, schedule: cosine}
  workload:
    model: mlp
    hidden: [64]
- name: qtopk
  memory: node
  local_steps: 24
  fraction: 0.104
  levels: 26
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 135, momentum: 0.0,
    lr: 0.756, schedule: cosine}
  workload:
    model: mlp
    hidden: [64]
- name: stc
  memory: node
  local_steps: 10
  fraction: 0.0509
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 206, momentum: 0.0,
    lr: 0.3, schedule: cosine}
  workload:
    model: mlp
    hidden: [64]
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.027}
search:
  front_ends:
  - {name: dct, keep: 3}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  - {name: statistics}
  - {name: bands, bands: 4}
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
target: 0.85
