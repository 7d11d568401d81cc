# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: fleets/hapt.npz, label: label, node: node,
  split: split, missing: mean}
train: {epochs: 8, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 39
  balanced: true
  senders: 13
  train: {eval_every: 13}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 3
  counts: none
  allocation: sqrt
  senders: 13
  train: {eval_every: 13}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: class_means
  codec: {name: rounded, step: 0.146}
  head: cof
  shrinkage: 30.0
  senders: 4
  train: {eval_every: 4}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least']
- name: ridge
  codec: {name: rounded, step: 0.279}
  penalty: 54.0
  senders: 10
  train: {eval_every: 10}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 8
  train: {eval_every: 8, optimizer: sgd, lr: 0.05, epochs: 12}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0065
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: 472, optimizer: sgd, batch_size: 128, epochs: 24, lr: 0.03,
    schedule: triangle, weight_decay: 0.0005, last_round: 472}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
    hidden: [128, 64]
- name: qsgd
  local_steps: 60
  levels: 10
  train: {eval_every: 5, optimizer: sgd, batch_size: 32, rounds: 34, momentum: 0.0,
    lr: 0.138, schedule: cosine, last_round: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance', 'x[0] correlation
          with x[4]', 'x[1] least', 'x[1] autocorrelation at lag 32', 'x[1] last',
        'x[1] correlation with x[5]', 'x[3] median', 'x[1] autocorrelation at lag
          16', 'x[0] cosine 0']
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.196
  levels: 11
  train: {eval_every: 8, optimizer: sgd, batch_size: 32, rounds: 173, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 8}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
- name: stc
  memory: node
  local_steps: 12
  fraction: 0.196
  train: {eval_every: 8, optimizer: sgd, batch_size: 32, rounds: 117, momentum: 0.0,
    lr: 0.708, schedule: cosine, last_round: 8}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['x[0] greatest', 'x[3] cosine 0', 'x[0] relative log variance', 'x[3]
          relative log variance', 'x[1] greatest', 'x[1] band 3', 'x[5] autocorrelation
          at lag 8', 'x[0] correlation with x[1]', 'x[4] autocorrelation at lag 8',
        'x[0] least', 'x[0] autocorrelation at lag 4', 'x[1] median', 'x[4] correlation
          with x[5]', 'x[0] correlation with x[5]', 'x[2] correlation with x[5]',
        'x[4] least', 'x[1] cosine 0', 'x[3] log kurtosis', 'x[2] correlation with
          x[4]', 'x[0] median', 'x[2] autocorrelation at lag 2', 'x[1] correlation
          with x[2]', 'x[2] least', 'x[4] relative log variance']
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
