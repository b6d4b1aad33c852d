# The network that estimates shutter and sigma for every model.
target: estimator
steps: 5000
batch: 12
crops: [[3, 64]]
rate: 3.0e-3
validation_scenes: 200
validate_every: 2500
