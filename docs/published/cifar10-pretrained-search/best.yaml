# The settings that `daqubench search` found. `daqubench run` on this file repeats them.
version: 1
workload: {name: cifar10, model: 'hf:facebook/dinov2-small', input_size: 140, freeze: backbone,
  flip: false, shift: 0, nodes: 390, samples: 15600, validation: 0.2}
train: {epochs: 2, batch_size: 32, lr: 0.003, eval_every: auto, precision: bf16}
methods:
- name: features
  select: loss
  replay: true
  select_share: 0.00871
  select_factor: 5.67
  codec: {name: eden, bits: 1}
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, epochs: 3, lr: 0.00312,
    schedule: triangle, weight_decay: 0.000475}
- name: image
  resolution: 1.0
  replay: true
  quality: 50
  select: loss
  select_share: 0.0351
  select_factor: 3.0
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, epochs: 3, lr: 0.0018,
    schedule: triangle, weight_decay: 0.0005}
- name: daqusgd
  rounding: nearest
  replay: true
  levels: 10
  select: loss
  select_share: 0.0351
  select_factor: 3.0
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, epochs: 3, lr: 0.0018,
    schedule: triangle, weight_decay: 0.0005}
- name: eden
  local_steps: 24
  bits: 1
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 77, momentum: 0.0,
    lr: 0.0195, schedule: cosine}
- name: uniform
  local_steps: 4
  step: 2.03
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 468, momentum: 0.5,
    lr: 0.00474, schedule: constant}
- name: stc
  memory: node
  local_steps: 14
  fraction: 0.0612
  train: {eval_every: auto, optimizer: sgd, batch_size: 32, rounds: 93, momentum: 0.0,
    lr: 0.0194, schedule: cosine}
seeds: [30, 31, 32]
metric: accuracy
stop: {bits: 10000000.0, target: validation, margin: 0.01, computation: 60000.0}
search: {computation: 60000}
target: 0.923
