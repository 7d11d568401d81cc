# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: file, path: libsvm/mushrooms, missing: mean, nodes: 100}
train: {epochs: 5, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 2.5}
  per_node: 38
  balanced: true
  senders: 2
  train: {eval_every: 2}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.9
    penalty: 0.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 2
  counts: none
  allocation: sqrt
  senders: 2
  train: {eval_every: 2}
  workload:
    model: svm
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]']
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 0.63
    penalty: 0.3
- name: class_means
  codec: {name: rounded, step: 0.5}
  head: cof
  shrinkage: 1.0
  senders: 6
  train: {eval_every: 6}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]', 'features[106]', 'features[20]', 'features[53]', 'features[63]',
        'features[110]', 'features[91]']
- name: ridge
  codec: {name: rounded, step: 0.08}
  penalty: 0.51
  senders: 5
  train: {eval_every: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]']
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 2
  train: {eval_every: 2, optimizer: sgd, lr: 0.15, epochs: 7}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]']
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00139
  select_factor: 3.0
  levels: 4
  rounding: nearest
  train: {eval_every: 554, optimizer: sgd, batch_size: 51, epochs: 9, lr: 0.03, schedule: triangle,
    weight_decay: 0.0005, last_round: 554}
  workload:
    model: mlp
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]', 'features[106]', 'features[20]', 'features[53]', 'features[63]',
        'features[110]', 'features[91]']
    hidden: [128, 64]
- name: lossless
  select: loss
  replay: true
  select_share: 0.00315
  select_factor: 2.39
  train: {eval_every: 554, optimizer: sgd, batch_size: 51, epochs: 9, lr: 0.0403,
    schedule: constant, weight_decay: 0.0001, last_round: 554}
  workload:
    model: mlp
    hidden: [128, 64]
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 3, optimizer: sgd, batch_size: 32, rounds: 169, momentum: 0.0,
    lr: 0.45, schedule: cosine, last_round: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]', 'features[106]', 'features[20]', 'features[53]', 'features[63]',
        'features[110]', 'features[91]']
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.557
  levels: 7
  train: {eval_every: 3, optimizer: sgd, batch_size: 51, rounds: 106, momentum: 0.0,
    lr: 0.784, schedule: cosine, last_round: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]', 'features[95]',
        'features[19]', 'features[106]', 'features[20]']
- name: stc
  memory: node
  local_steps: 60
  fraction: 0.298
  train: {eval_every: 3, optimizer: sgd, batch_size: 32, rounds: 41, momentum: 0.0,
    lr: 0.9, schedule: cosine, last_round: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: ['features[27]', 'features[21]', 'features[24]', 'features[28]']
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
