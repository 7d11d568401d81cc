# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: fleets/emg.npz, label: label, node: node,
  split: split, missing: mean}
train: {epochs: 10, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.874}
  per_node: 6
  balanced: true
  senders: 8
  train: {eval_every: 8}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] correlation
          with x[6]', 'x[5] relative log variance', 'x[3] relative log variance',
        'x[4] least', 'x[6] relative log variance', 'x[0] band 4', 'x[7] relative
          log variance']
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
  senders: 10
  train: {eval_every: 10}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] correlation
          with x[6]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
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
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] correlation
          with x[6]', 'x[5] relative log variance', 'x[3] relative log variance',
        'x[4] least', 'x[6] relative log variance', 'x[0] band 4', 'x[7] relative
          log variance', 'x[2] band 3', 'x[5] band 1', 'x[3] correlation with x[4]',
        'x[0] band 5']
- name: ridge
  codec: {name: rounded, step: 0.152}
  penalty: 320.0
  senders: 8
  train: {eval_every: 8}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] correlation
          with x[6]', 'x[5] relative log variance', 'x[3] relative log variance',
        'x[4] least', 'x[6] relative log variance', 'x[0] band 4', 'x[7] relative
          log variance']
- name: local_model
  codec: {name: eden, bits: 1}
  combine: average
  balanced: true
  senders: 8
  train: {eval_every: 8, optimizer: sgd, lr: 0.05, epochs: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance']
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.361
  select_factor: 0.269
  levels: 8
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 32, last_round: 10}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance', 'x[2] relative log variance', 'x[0] correlation
          with x[6]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 8, optimizer: sgd, batch_size: 32, rounds: 182, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 8}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance']
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.71
  levels: 10
  train: {eval_every: 8, optimizer: sgd, batch_size: 32, rounds: 85, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 8}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance']
- name: stc
  memory: node
  local_steps: 12
  fraction: 0.365
  train: {eval_every: 6, optimizer: sgd, batch_size: 32, rounds: 182, momentum: 0.0,
    lr: 0.9, schedule: cosine, last_round: 6}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[6] log variance', 'x[3] log variance', 'x[4] relative log variance',
        'x[1] relative log variance']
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
