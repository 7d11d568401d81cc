# A method of your own beside two built-in rivals.
plugins: [my_method.py]
workload: {name: digits, model: linear}
train: {epochs: 5, batch_size: 32, nodes_per_round: 5, eval_every: auto}
methods: [majority, sign, qsgd]
target: 0.9
