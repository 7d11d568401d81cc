# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: fleets/hapt.npz, label: label, node: node,
  split: split, missing: mean}
train: {epochs: 8, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.7}
  per_node: 32
  balanced: true
  senders: 13
  train: {eval_every: 13}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: prototypes
  codec: {name: rounded, step: 1.0}
  per_class: 2
  counts: coarse
  allocation: sqrt
  senders: 8
  train: {eval_every: 8}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: class_means
  codec: {name: rounded, step: 0.932}
  head: ncm
  senders: 2
  train: {eval_every: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median']
- name: ridge
  codec: {name: rounded, step: 0.174}
  penalty: 13.8
  senders: 10
  train: {eval_every: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: false
  senders: 6
  train: {eval_every: 6, optimizer: sgd, lr: 0.0377, epochs: 32}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median', 'x[1] relative
          log variance', 'x[0] correlation with x[4]', 'x[3] log kurtosis', 'x[2]
          skewness', 'x[4] relative log variance', 'x[1] correlation with x[2]', 'x[2]
          band 4', 'x[2] greatest']
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.229
  select_factor: 0.27
  levels: 4
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 128, last_round: 13}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median', 'x[1] relative
          log variance', 'x[0] correlation with x[4]', 'x[3] log kurtosis', 'x[2]
          skewness', 'x[4] relative log variance', 'x[1] correlation with x[2]', 'x[2]
          band 4', 'x[2] greatest']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: qsgd
  local_steps: 60
  levels: 5
  train: {eval_every: 5, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.138, schedule: cosine, last_round: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median', 'x[1] relative
          log variance', 'x[0] correlation with x[4]', 'x[3] log kurtosis', 'x[2]
          skewness', 'x[4] relative log variance', 'x[1] correlation with x[2]', 'x[2]
          band 4', 'x[2] greatest']
- name: qtopk
  memory: node
  local_steps: 60
  fraction: 0.421
  levels: 14
  train: {eval_every: 3, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.627, schedule: cosine, last_round: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median']
- name: stc
  memory: node
  local_steps: 12
  fraction: 1.0
  train: {eval_every: 6, optimizer: sgd, batch_size: 32, rounds: 173, momentum: 0.0,
    lr: 0.9, schedule: cosine, last_round: 6}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[0] correlation
          with x[5]', 'x[0] correlation with x[1]', 'x[0] least', 'x[1] correlation
          with x[5]', 'x[1] median', 'x[2] correlation with x[5]', 'x[2] correlation
          with x[4]', 'x[1] cosine 0', 'x[2] log change', 'x[0] median']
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
  - {name: dct, keep: 3}
  - {name: dct, keep: 6}
  - {name: dct, keep: 12}
  - {name: statistics}
  - {name: bands, bands: 8}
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
