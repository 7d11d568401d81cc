# Questions to a bank in 77 classes (Casanueva et al., 2020), from MiniLM.
# Needs the extra `pretrained`, and `--set workload.path=FOLDER` for train.csv and test.csv.
workload:
  name: file
  path: banking77
  label: category
  model: hf:sentence-transformers/all-MiniLM-L6-v2
  freeze: backbone
  nodes: 100
  validation: 0.1
train: {batch_size: 90, eval_every: auto, precision: bf16}
methods:
  - label: sentences, selected
    name: lossless
    replay: true
    select: loss
    select_share: 0.0734
    select_factor: 1.44
    train: {epochs: 5, lr: 0.0218, weight_decay: 0.00133}
  - label: features, selected
    name: features
    codec: {name: eden, bits: 1}
    replay: true
    select: loss
    select_share: 0.0505
    select_factor: 3
    train: {epochs: 3, lr: 0.03}
  - label: STC on the head
    name: stc
    memory: node
    fraction: 0.0241
    local_steps: 4
    train: {rounds: 105, lr: 0.52, momentum: 0, schedule: cosine}
  # These are the head's settings, with as many values in a message.
  - label: STC on LoRA and the head
    name: stc
    workload: {lora: {rank: 4}}
    memory: node
    fraction: 0.01074
    local_steps: 4
    train: {rounds: 105, lr: 0.52, momentum: 0, schedule: cosine, eval_every: 10}
seeds: [10, 11, 12]
stop: {target: true}
target_accuracy: 0.85
