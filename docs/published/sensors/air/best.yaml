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
train: {epochs: 6, batch_size: 32, eval_every: auto, lr: 0.02, clip_norm: 5.0}
methods:
- name: subsample
  codec: {name: rounded, step: 0.85}
  per_node: 33
  senders: 3
  train: {eval_every: 3}
  workload:
    model: svm
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO), PT08.S5(O3)]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 5.0
    penalty: 50.0
- name: prototypes
  codec: {name: rounded, step: 0.85}
  per_class: 3
  counts: none
  senders: 3
  train: {eval_every: 3}
  workload:
    model: svm
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 5.0
    penalty: 50.0
- name: ridge
  codec: {name: rounded, step: 0.111}
  penalty: 1.15
  senders: 2
  train: {eval_every: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
- name: local_model
  codec: {name: eden, bits: 2}
  combine: average
  senders: 2
  train: {eval_every: 2, optimizer: sgd, lr: 0.0126, epochs: 13}
  workload:
    model: linear
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
- name: daqusgd
  select: loss
  replay: true
  select_share: 0.0424
  select_factor: 2.0
  levels: 2
  rounding: nearest
  train: {eval_every: coarse, epochs: 2, batch_size: 58, last_round: 6}
  workload:
    model: svm
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
    loss: ridge
    exact_rows: 3000
    landmarks: 700
    kernel_width: 5.0
    penalty: 50.0
- name: qsgd
  local_steps: 12
  levels: 6
  train: {eval_every: 2, optimizer: sgd, batch_size: 32, rounds: 210, momentum: 0.0,
    lr: 0.06, schedule: cosine, last_round: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
- name: qtopk
  memory: node
  local_steps: 12
  fraction: 1.0
  levels: 4
  train: {eval_every: 2, optimizer: sgd, batch_size: 32, rounds: 210, momentum: 0.0,
    lr: 0.251, schedule: constant, last_round: 2}
  workload:
    model: linear
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO)]
- name: stc
  memory: node
  local_steps: 12
  fraction: 1.0
  train: {eval_every: 5, optimizer: sgd, batch_size: 32, rounds: 210, momentum: 0.0,
    lr: 0.12, schedule: cosine, last_round: 5}
  workload:
    model: linear
    front_end:
      name: bank
      names: [PT08.S2(NMHC), PT08.S1(CO), PT08.S5(O3)]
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
