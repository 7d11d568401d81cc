# CIFAR-10 from a frozen DINOv2-small: 14 nodes each send a head of their own, at one bit a value.
workload:
  name: cifar10
  model: hf:facebook/dinov2-small
  input_size: 140
  freeze: backbone
  flip: false
  shift: 0
  nodes: 32
  samples: 6144
  validation: 0.3333
train: {epochs: 4, batch_size: 32, lr: 0.01, weight_decay: 0.1, eval_every: 14}
methods:
  - {label: local heads, name: local_model, codec: {name: eden, bits: 1}, balanced: true, senders: 14}
seeds: [10, 11, 12]
target_accuracy: 0.923
