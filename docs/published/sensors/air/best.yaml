# The plans that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload:
  name: file
  path: tables/AirQualityUCI.csv
  label: CO(GT)
  drop: [NMHC(GT), C6H6(GT), NOx(GT), NO2(GT)]
  missing_values: '-200'
  missing: drop
  task: regression
  time: [Date, Time]
  hold_out: latest
  nodes: 91
  front_end:
    name: bank
    names: [PT08.S2(NMHC), PT08.S1(CO)]
train: {epochs: 6, batch_size: 32, eval_every: auto, lr: 0.02, clip_norm: 5.0}
methods:
- name: subsample
  codec: {name: rounded, step: 0.466}
  per_node: 58
  senders: 3
  train: {eval_every: 3}
  workload: {model: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 5.0,
    penalty: 50.0}
- name: prototypes
  codec: {name: rounded, step: 1.0}
  per_class: 8
  counts: coarse
  senders: 2
  train: {eval_every: 2}
  workload: {model: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 5.0,
    penalty: 50.0}
- name: ridge
  codec: {name: rounded, step: 0.5}
  penalty: 2.46
  senders: 1
  train: {eval_every: 1}
  workload: {model: linear}
- name: local_model
  codec: {name: eden, bits: 1}
  combine: average
  senders: 5
  train: {eval_every: 5, optimizer: sgd, lr: 0.02, epochs: 24}
  workload:
    model: mlp
    hidden: [16]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.00627
  select_factor: 2.04
  levels: 2
  rounding: nearest
  train: {eval_every: 234, optimizer: sgd, batch_size: 58, epochs: 16, lr: 0.036,
    schedule: constant, weight_decay: 0.0005, last_round: 234}
  workload:
    model: mlp
    hidden: [64]
- name: qsgd
  local_steps: 60
  levels: 16
  train: {eval_every: 2, optimizer: sgd, batch_size: 32, rounds: 41, momentum: 0.0,
    lr: 0.06, schedule: cosine, last_round: 2}
  workload: {model: linear}
- name: qtopk
  memory: node
  local_steps: 2
  fraction: 1.0
  levels: 4
  train: {eval_every: 2, optimizer: sgd, batch_size: 32, rounds: 1263, momentum: 0.0,
    lr: 0.156, schedule: cosine, last_round: 2}
  workload: {model: linear}
- name: stc
  memory: node
  local_steps: 23
  fraction: 0.654
  train: {eval_every: 6, optimizer: sgd, batch_size: 32, rounds: 96, momentum: 0.0,
    lr: 0.36, schedule: cosine, last_round: 6}
  workload:
    model: mlp
    hidden: [16]
seeds: [30, 31, 32, 33, 34]
search:
  front_ends:
  - {name: bank, keep: 6}
  - {name: bank, keep: 4}
  - {name: bank, keep: 3}
  - {name: bank, keep: 2}
  models:
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 2.5,
    penalty: 8.0}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 1.4,
    penalty: 2.5}
  - {name: svm, loss: ridge, exact_rows: 3000, landmarks: 700, kernel_width: 5.0,
    penalty: 50.0}
  - {name: forest, trees: 40, random_splits: true}
  - boosting
  - linear
  - name: mlp
    hidden: [16]
  - name: mlp
    hidden: [64]
  - name: mlp
    hidden: [128, 64]
