# The model for footage with nothing to undo.
target: interpolator
steps: 8000
batch: 3
crops: [[4, 48], [4, 64]]
loss: balanced
rate: 2.5e-3
validation_scenes: 100
