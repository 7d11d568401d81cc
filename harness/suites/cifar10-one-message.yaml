# CIFAR-10 at 92.3% from a frozen DINOv2-small, with no downlink. Run it with `daqubench search`.
workload:
  name: cifar10
  model: hf:facebook/dinov2-small
  input_size: 140
  freeze: backbone
  flip: false
  shift: 0
  # 128 images a node, and 2,048 to choose by. The backbone's passes are most of the cost.
  nodes: 32
  samples: 6144
  validation: 0.3333
train: {epochs: 4, batch_size: 32, lr: 0.003}
methods: [local_model, class_means, prototypes, subsample, ridge]
stop: {bits: 4e6}
target_accuracy: 0.923
