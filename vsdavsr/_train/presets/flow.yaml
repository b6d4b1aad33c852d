# The first guess of flow.
target: flow
steps: 5000
batch: 3
crops: [[2, 96]]
rate: 3.0e-3
warmup: 50
validation_scenes: 60
