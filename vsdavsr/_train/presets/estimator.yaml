# The network that estimates shutter, sigma and blur.
target: estimator
steps: 6000
batch: 12
crops: [[3, 64]]
rate: 3.0e-3
validation_scenes: 200
validate_every: 2000
