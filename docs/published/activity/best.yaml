# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: activity}
train: {epochs: 9, batch_size: 32, eval_every: auto, lr: 0.05}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 46
  balanced: true
  senders: 6
  train: {eval_every: 6}
  workload:
    model: svm
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 2
  counts: none
  allocation: sqrt
  senders: 6
  train: {eval_every: 6}
  workload:
    model: svm
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: class_means
  codec: {name: rounded, step: 1.51}
  head: cof
  shrinkage: 0.731
  senders: 3
  train: {eval_every: 3}
  workload:
    model: linear
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0]
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 44.8
  senders: 1
  train: {eval_every: 1}
  workload:
    model: linear
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  balanced: true
  senders: 10
  train: {eval_every: 10, optimizer: sgd, lr: 0.05, epochs: 13}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0,
        y_acc band 1, y_gyro median, y_acc cosine 2, z_acc last]
    hidden: [16]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.194
  select_factor: 0.1
  levels: 5
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 128, last_round: 16}
  workload:
    model: svm
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 1.4
    penalty: 2.5
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 156, optimizer: sgd, batch_size: 32, rounds: 186, momentum: 0.0,
    lr: 0.15, schedule: cosine, last_round: 156}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0]
    hidden: [16]
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 0.156
  levels: 11
  train: {eval_every: 17, optimizer: sgd, batch_size: 32, rounds: 212, momentum: 0.0,
    lr: 0.3, schedule: constant, last_round: 17}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0]
    hidden: [16]
- name: stc
  memory: node
  local_steps: 60
  fraction: 0.143
  train: {eval_every: 3, optimizer: sgd, batch_size: 32, rounds: 36, momentum: 0.0,
    lr: 0.3, schedule: cosine, last_round: 3}
  workload:
    model: mlp
    front_end:
      name: bank
      names: [x_gyro log change, y_gyro cosine 0, z_acc cosine 0, z_gyro cosine 0,
        y_acc band 1, y_gyro median, y_acc cosine 2, z_acc last]
    hidden: [16]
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
