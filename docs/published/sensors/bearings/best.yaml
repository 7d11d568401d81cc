# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: bearings.npz, label: label, node: load,
  split: split, missing: mean}
train: {epochs: 10, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 1.09}
  per_node: 174
  balanced: true
  senders: 4
  train: {eval_every: 4}
  workload:
    model: svm
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: prototypes
  codec: {name: rounded, step: 0.847}
  per_class: 2
  counts: coarse
  allocation: sqrt
  senders: 4
  train: {eval_every: 4}
  workload:
    model: svm
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: class_means
  codec: {name: rounded, step: 0.201}
  head: cof
  shrinkage: 0.222
  senders: 4
  train: {eval_every: 4}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change, band 13,
        band 3, band 14, band 9, cosine 0, band 7, band 11, band 4, band 1, band 10]
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 93.8
  senders: 4
  train: {eval_every: 4}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change, band 13,
        band 3, band 14, band 9, cosine 0, band 7, band 11, band 4, band 1, band 10]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 2
  train: {eval_every: 2, optimizer: sgd, lr: 0.131, epochs: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.019
  select_factor: 5.17
  levels: 3
  rounding: nearest
  train: {eval_every: 335, optimizer: sgd, batch_size: 128, epochs: 26, lr: 0.03,
    schedule: triangle, weight_decay: 0.0001, last_round: 335}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
    hidden: [128, 64]
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 66, optimizer: sgd, batch_size: 32, rounds: 184, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 66}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
    hidden: [128, 64]
- name: qtopk
  memory: node
  local_steps: 7
  fraction: 0.748
  levels: 15
  train: {eval_every: 277, optimizer: sgd, batch_size: 32, rounds: 496, momentum: 0.0,
    lr: 0.625, schedule: cosine, last_round: 277}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
- name: stc
  memory: node
  local_steps: 29
  fraction: 0.0044
  train: {eval_every: 66, optimizer: sgd, batch_size: 32, rounds: 76, momentum: 0.0,
    lr: 0.398, schedule: cosine, last_round: 66}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [band 15, log kurtosis, band 6, band 2, band 5, log change]
    hidden: [128, 64]
seeds: [30, 31, 32, 33, 34]
search:
  front_ends:
  - {name: bank, keep: 12}
  - {name: bank, keep: 8}
  - {name: bank, keep: 16}
  - {name: bank, keep: 6}
  - {name: bank, keep: 24}
  - {name: bank, keep: 4}
  - {name: bank, keep: 3}
  - {name: bank, keep: 2}
  - {name: bands, bands: 8}
  - {name: bands, bands: 4}
  - {name: bands, bands: 16}
  - name: spectrogram
    keep: [9, 3]
  - {name: statistics}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  models:
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.9,
    penalty: 0.5}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 1.4,
    penalty: 2.5}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 0.63,
    penalty: 0.3}
  - {name: forest, trees: 40, random_splits: true}
  - boosting
  - linear
  - name: mlp
    hidden: [16]
  - name: mlp
    hidden: [64]
  - name: mlp
    hidden: [128, 64]
