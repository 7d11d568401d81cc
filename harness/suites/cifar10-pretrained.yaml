# CIFAR-10 at the paper's 92.3%, from a frozen DINOv2-small. Needs the extra `pretrained`.
workload:
  name: cifar10
  model: hf:facebook/dinov2-small
  input_size: 140
  freeze: backbone
  flip: false
  shift: 0
  # 32 images a node, and 3,120 to stop by. The backbone's passes are most of the cost.
  nodes: 390
  samples: 15600
  validation: 0.2
train: {epochs: 2, batch_size: 32, eval_every: auto, precision: bf16}
methods:
  - name: stc
    label: stc
    memory: node
    fraction: 0.0612
    local_steps: 14
    train: {rounds: 93, lr: 0.0194, momentum: 0, schedule: cosine}
  - name: eden
    label: eden
    bits: 1
    local_steps: 24
    train: {rounds: 77, lr: 0.0195, momentum: 0, schedule: cosine}
  - name: uniform
    label: uniform
    step: 2.03
    local_steps: 4
    train: {rounds: 468, lr: 0.00474, momentum: 0.5, schedule: constant}
  - name: features
    label: features
    codec: {name: eden, bits: 1}
    replay: true
    select: loss
    select_share: 0.00871
    select_factor: 5.67
    train: {epochs: 3, lr: 0.00312, weight_decay: 4.75e-4}
  - name: image
    label: image
    quality: 50
    <<: &selected
      replay: true
      select: loss
      select_share: 0.0351
      select_factor: 3
      train: {epochs: 3, lr: 0.0018}
  - {name: daqusgd, label: daqusgd, levels: 10, rounding: nearest, <<: *selected}
seeds: [30, 31, 32]
stop: {bits: 1e7, target: validation, margin: 0.01, computation: 60000}
target_accuracy: 0.923
