# The network that makes a whole frame of each field.
target: deinterlacer
model: {format: 3, field_channels: 32}
data: {size: 96, frames: 10, footage_share: 0.3, shrink: 1}
scenes: 2600
steps: 9000
batch: 2
crops: [[7, 56], [7, 56], [5, 64], [9, 48]]
loss: balanced
steadiness: 0.3
average: 100
rate: 3.0e-3
validation_scenes: 60
