# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: bearings.npz, label: label, node: load,
  split: split, missing: mean}
train: {epochs: 10, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 18
  balanced: true
  senders: 4
  train: {eval_every: 4}
  workload:
    model: svm
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 1
  counts: none
  allocation: sqrt
  senders: 4
  train: {eval_every: 4}
  workload:
    model: svm
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: class_means
  codec: {name: rounded, step: 0.5}
  head: cof
  shrinkage: 1.0
  senders: 4
  train: {eval_every: 4}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2, autocorrelation at lag 4, band 11,
        band 13, band 3]
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 105.0
  senders: 4
  train: {eval_every: 4}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2, autocorrelation at lag 4, band 11,
        band 13, band 3, cosine 0, band 10, autocorrelation at lag 1, band 9, median,
        band 7, band 1, band 8]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 2
  train: {eval_every: 2, optimizer: sgd, lr: 0.05, epochs: 16}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00719
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: 446, optimizer: sgd, batch_size: 128, epochs: 30, lr: 0.03,
    schedule: triangle, weight_decay: 0.0005, last_round: 446}
  workload:
    model: mlp
    front_end: {name: bands, bands: 8}
    hidden: [128, 64]
- name: qsgd
  local_steps: 12
  levels: 2
  train: {eval_every: 22, optimizer: sgd, batch_size: 32, rounds: 289, momentum: 0.0,
    lr: 0.404, schedule: cosine, last_round: 22}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2, autocorrelation at lag 4, band 11,
        band 13, band 3, cosine 0, band 10, autocorrelation at lag 1, band 9, median,
        band 7, band 1, band 8]
- name: qtopk
  memory: node
  local_steps: 22
  fraction: 0.143
  levels: 15
  train: {eval_every: 13, optimizer: sgd, batch_size: 64, rounds: 20, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 13}
  workload:
    model: linear
    front_end: {name: bands, bands: 16}
- name: stc
  memory: node
  local_steps: 12
  fraction: 0.0938
  train: {eval_every: 10, optimizer: sgd, batch_size: 32, rounds: 229, momentum: 0.0,
    lr: 0.9, schedule: cosine, last_round: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: [band 15, autocorrelation at lag 8, band 4, log kurtosis, band 2, band
          14, autocorrelation at lag 16, band 5, band 6, log change, autocorrelation
          at lag 32, autocorrelation at lag 2, autocorrelation at lag 4, band 11,
        band 13, band 3]
seeds: [30, 31, 32, 33, 34]
search:
  front_ends:
  - {name: bank, keep: 12}
  - {name: bank, keep: 8}
  - {name: bank, keep: 16}
  - {name: bank, keep: 6}
  - {name: bank, keep: 24}
  - {name: bank, keep: 4}
  - {name: bank, keep: 32}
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
