# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: bearings.npz, label: label, node: load, split: split,
  missing: mean, validation: 0.2}
train: {epochs: 10, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.15}
  per_node: 10
  balanced: true
  train: {eval_every: auto}
  workload:
    model: svm
    front_end: {name: bands, bands: 8}
- name: prototypes
  codec: {name: rounded, step: 1.52}
  per_class: 1
  counts: none
  train: {eval_every: auto}
  workload:
    model: svm
    front_end:
      name: spectrogram
      keep: [9, 3]
- name: class_means
  codec: {name: rounded, step: 0.68}
  head: cof
  shrinkage: 6.01
  train: {eval_every: auto}
  workload:
    model: linear
    front_end: {name: bands, bands: 8}
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 194.0
  train: {eval_every: auto}
  workload:
    model: linear
    front_end: {name: bands, bands: 16}
- name: local_model
  codec: {name: eden, bits: 2}
  combine: vote
  balanced: false
  train: {eval_every: auto, optimizer: sgd, lr: 0.0228, epochs: 13}
  workload:
    model: linear
    front_end: {name: bands, bands: 16}
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00719
  select_factor: 8.88
  levels: 2
  rounding: nearest
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, epochs: 29, lr: 0.0362,
    schedule: triangle, weight_decay: 0.000533}
  workload:
    model: mlp
    front_end: {name: bands, bands: 8}
    hidden: [128, 64]
- name: qsgd
  local_steps: 24
  levels: 16
  train: {eval_every: auto, optimizer: sgd, batch_size: 64, rounds: 60, momentum: 0.0,
    lr: 0.45, schedule: constant}
  workload:
    model: linear
    front_end: {name: bands, bands: 16}
- name: qtopk
  memory: node
  local_steps: 19
  fraction: 0.371
  levels: 12
  train: {eval_every: auto, optimizer: sgd, batch_size: 128, rounds: 37, momentum: 0.0,
    lr: 0.555, schedule: cosine}
  workload:
    model: linear
    front_end: {name: bands, bands: 8}
- name: stc
  memory: node
  local_steps: 24
  fraction: 0.0367
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 32, momentum: 0.0,
    lr: 0.586, schedule: cosine}
  workload:
    model: linear
    front_end: {name: bands, bands: 16}
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.018}
search:
  front_ends:
  - {name: bands, bands: 8}
  - {name: bands, bands: 4}
  - {name: bands, bands: 16}
  - name: spectrogram
    keep: [9, 3]
  - {name: statistics}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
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
target: 0.95
