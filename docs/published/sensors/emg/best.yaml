# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: fleets/emg.npz, label: label, node: node,
  split: split, missing: mean}
train: {epochs: 10, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.705}
  per_node: 6
  balanced: true
  senders: 3
  train: {eval_every: 3}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 1.0}
  per_class: 2
  counts: coarse
  allocation: equal
  senders: 25
  train: {eval_every: 25}
  workload:
    model: svm
    front_end: {name: bands, bands: 4}
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: class_means
  codec: {name: rounded, step: 0.5}
  head: cof
  shrinkage: 1.0
  senders: 10
  train: {eval_every: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
- name: ridge
  codec: {name: rounded, step: 0.08}
  penalty: 33.0
  senders: 13
  train: {eval_every: 13}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 3
  train: {eval_every: 3, optimizer: sgd, lr: 0.05, epochs: 15}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00772
  select_factor: 3.0
  levels: 6
  rounding: nearest
  train: {eval_every: 260, optimizer: sgd, batch_size: 128, epochs: 30, lr: 0.01,
    schedule: triangle, weight_decay: 0.0001, last_round: 260}
  workload:
    model: mlp
    front_end: {name: bands, bands: 4}
    hidden: [64]
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 10, optimizer: sgd, batch_size: 32, rounds: 182, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.176
  levels: 8
  train: {eval_every: 29, optimizer: sgd, batch_size: 32, rounds: 182, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 29}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
- name: stc
  memory: node
  local_steps: 12
  fraction: 0.176
  train: {eval_every: 10, optimizer: sgd, batch_size: 32, rounds: 182, momentum: 0.0,
    lr: 0.9, schedule: cosine, last_round: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] relative
          log variance', 'x[4] least', 'x[3] relative log variance', 'x[0] correlation
          with x[6]', 'x[6] log change', 'x[5] relative log variance', 'x[7] relative
          log variance']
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
  - {name: bank, keep: 48}
  - {name: bank, keep: 2}
  - {name: bank, keep: 64}
  - {name: bank, keep: 96}
  - {name: bank, keep: 144}
  - {name: dct, keep: 3}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  - {name: statistics}
  - {name: bands, bands: 4}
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
