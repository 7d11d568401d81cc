# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload:
  name: file
  path: logs/skab
  label: anomaly
  drop: [changepoint]
  missing: mean
  time: datetime
  window: 64
  stride: 32
  compand: [Accelerometer1RMS, Accelerometer2RMS, Volume Flow RateRMS]
  hold_out: nodes
  validation: 0.2
train: {epochs: 30, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.411}
  per_node: 9
  balanced: false
  train: {eval_every: auto}
  workload:
    model: svm
    front_end: {name: dct, keep: 3}
- name: prototypes
  codec: {name: rounded, step: 1.81}
  per_class: 4
  counts: none
  train: {eval_every: auto}
  workload:
    model: svm
    front_end: {name: dct, keep: 12}
- name: class_means
  codec: {name: rounded, step: 0.102}
  head: cof
  shrinkage: 4.36
  train: {eval_every: auto}
  workload:
    model: linear
    front_end: {name: dct, keep: 3}
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 43.3
  train: {eval_every: auto}
  workload:
    model: linear
    front_end: {name: dct, keep: 6}
- name: local_model
  codec: {name: eden, bits: 4}
  combine: average
  balanced: true
  train: {eval_every: auto, optimizer: sgd, lr: 0.067, epochs: 15}
  workload:
    model: mlp
    front_end: {name: dct, keep: 3}
    hidden: [16]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.489
  select_factor: 0.155
  levels: 16
  rounding: nearest
  train: {eval_every: auto, batch_size: 40, epochs: 1}
  workload:
    model: svm
    front_end: {name: dct, keep: 12}
- name: qsgd
  local_steps: 24
  levels: 8
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 41, momentum: 0.0,
    lr: 0.244, schedule: cosine}
  workload:
    model: mlp
    front_end: {name: dct, keep: 3}
    hidden: [16]
- name: qtopk
  memory: none
  local_steps: 22
  fraction: 0.0105
  levels: 6
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 126, momentum: 0.8,
    lr: 0.0127, schedule: cosine}
  workload:
    model: mlp
    front_end: {name: dct, keep: 6}
    hidden: [16]
- name: stc
  memory: node
  local_steps: 24
  fraction: 0.0144
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 135, momentum: 0.0,
    lr: 0.1, schedule: constant}
  workload:
    model: mlp
    front_end: {name: dct, keep: 3}
    hidden: [16]
seeds: [30, 31, 32]
stop: {target: validation, margin: 0.028}
search:
  front_ends:
  - {name: dct, keep: 3}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  - {name: statistics}
  - {name: bands, bands: 8}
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
target: 0.86
