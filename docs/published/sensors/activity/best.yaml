# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: activity.parquet, label: activity, node: subject,
  split: split, missing: mean}
train: {epochs: 8, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.547}
  per_node: 9
  balanced: true
  senders: 17
  train: {eval_every: 17}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 0.762}
  per_class: 2
  counts: none
  allocation: sqrt
  senders: 8
  train: {eval_every: 8}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: class_means
  codec: {name: rounded, step: 0.5}
  head: cof
  shrinkage: 30.0
  senders: 17
  train: {eval_every: 17}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2]
          last', 'signal[5] median', 'signal[1] cosine 2', 'signal[2] median', 'signal[1]
          band 3', 'signal[1] last', 'signal[3] cosine 0', 'signal[1] cosine 1', 'signal[3]
          last', 'signal[5] relative log variance', 'signal[0] last', mean log variance,
        'signal[0] cosine 1', 'signal[4] least', 'signal[2] greatest', 'signal[3]
          greatest', 'signal[2] band 4', 'signal[4] greatest', 'signal[1] median',
        'signal[0] correlation with signal[3]', 'signal[4] last', 'signal[0] correlation
          with signal[1]', 'signal[0] log variance', 'signal[1] band 4', 'signal[4]
          band 5', 'signal[5] greatest', 'signal[1] cosine 0', 'signal[3] band 0',
        'signal[3] median', 'signal[2] log kurtosis', 'signal[2] band 0', 'signal[1]
          band 2', 'signal[3] correlation with signal[5]', 'signal[1] greatest', 'signal[0]
          cosine 0', 'signal[3] log variance', 'signal[1] least', 'signal[3] band
          4', 'signal[1] correlation with signal[4]', 'signal[0] band 2', 'signal[4]
          band 2', 'signal[1] band 1']
- name: ridge
  codec: {name: rounded, step: 0.0258}
  penalty: 13.2
  senders: 1
  train: {eval_every: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 8
  train: {eval_every: 8, optimizer: sgd, lr: 0.15, epochs: 7}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2]
          last', 'signal[5] median']
    hidden: [64]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0735
  select_factor: 0.146
  levels: 10
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 128, last_round: 90}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2]
          last', 'signal[5] median', 'signal[1] cosine 2', 'signal[2] median', 'signal[1]
          band 3', 'signal[1] last', 'signal[3] cosine 0', 'signal[1] cosine 1', 'signal[3]
          last', 'signal[5] relative log variance', 'signal[0] last', mean log variance,
        'signal[0] cosine 1', 'signal[4] least', 'signal[2] greatest', 'signal[3]
          greatest', 'signal[2] band 4', 'signal[4] greatest']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 29, optimizer: sgd, batch_size: 32, rounds: 172, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 29}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2]
          last', 'signal[5] median']
    hidden: [64]
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.0666
  levels: 16
  train: {eval_every: 13, optimizer: sgd, batch_size: 32, rounds: 172, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 13}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0', 'signal[1] log variance', 'signal[4] median', 'signal[2]
          last', 'signal[5] median']
    hidden: [64]
- name: stc
  memory: node
  local_steps: 44
  fraction: 0.0195
  train: {eval_every: 29, optimizer: sgd, batch_size: 32, rounds: 46, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 29}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['signal[3] log change', 'signal[4] cosine 0', 'signal[2] cosine 0',
        'signal[5] cosine 0']
    hidden: [64]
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
