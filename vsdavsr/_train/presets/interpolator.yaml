# The model for footage with nothing to undo. Add `likeness: 0.7` for weights like the shipped ones.
target: interpolator
model: {format: 3, splatting: true}
data: {size: 144, footage_share: 0.55, shrink: 1}
scenes: 2000
steps: 8000
batch: 2
crops: [[4, 96], [4, 112]]
loss: balanced
cleanness: 10
sharpness: 6
average: 100
rate: 2.5e-3
validation_scenes: 60
