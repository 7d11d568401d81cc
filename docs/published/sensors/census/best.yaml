# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: libsvm/a9a, missing: mean, nodes: 100}
train: {epochs: 5, batch_size: 128, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 79
  balanced: false
  senders: 1
  train: {eval_every: 1}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['features[39]', 'features[38]', 'features[74]', 'features[0]', 'features[34]',
        'features[31]', 'features[41]', 'features[77]', 'features[71]', 'features[60]',
        'features[62]', 'features[75]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: prototypes
  codec: {name: rounded, step: 1.06}
  per_class: 53
  counts: coarse
  allocation: sqrt
  senders: 2
  train: {eval_every: 2}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['features[39]', 'features[38]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: class_means
  codec: {name: rounded, step: 3.0}
  head: cof
  shrinkage: 0.99
  senders: 1
  train: {eval_every: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[39]', 'features[38]', 'features[74]', 'features[0]', 'features[34]',
        'features[31]', 'features[41]', 'features[77]', 'features[71]', 'features[60]',
        'features[62]', 'features[75]', 'features[27]', 'features[44]', 'features[98]',
        'features[45]']
- name: ridge
  codec: {name: rounded, step: 0.183}
  penalty: 32.3
  senders: 1
  train: {eval_every: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[39]', 'features[38]']
- name: local_model
  codec: {name: eden, bits: 1}
  combine: average
  balanced: false
  senders: 1
  train: {eval_every: 1, optimizer: sgd, lr: 0.05, epochs: 20}
  workload: {model: linear}
- name: daqusgd
  select: loss
  replay: true
  select_share: 1.0
  select_factor: 0.106
  levels: 4
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 211, last_round: 2}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['features[39]', 'features[38]', 'features[74]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: lossless
  select: loss
  replay: true
  select_share: 0.00496
  select_factor: 0.1
  train: {eval_every: coarse, epochs: 2, batch_size: 211, last_round: 312}
  workload: {model: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 1.4,
    penalty: 2.5}
- name: qsgd
  local_steps: 60
  levels: 15
  train: {eval_every: 1, optimizer: sgd, batch_size: 128, rounds: 34, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[39]', 'features[38]', 'features[74]', 'features[0]', 'features[34]',
        'features[31]', 'features[41]', 'features[77]']
- name: qtopk
  memory: node
  local_steps: 23
  fraction: 0.439
  levels: 5
  train: {eval_every: 2, optimizer: sgd, batch_size: 128, rounds: 91, momentum: 0.0,
    lr: 0.562, schedule: constant, last_round: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[39]', 'features[38]', 'features[74]', 'features[0]']
- name: stc
  memory: node
  local_steps: 7
  fraction: 0.0368
  train: {eval_every: 2, optimizer: sgd, batch_size: 128, rounds: 470, momentum: 0.0,
    lr: 0.9, schedule: constant, last_round: 2}
  workload: {model: linear}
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
