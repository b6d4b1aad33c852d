# The first guess of flow.
target: flow
model: {format: 3, flow_search: true}
data: {footage_share: 0.08, frames: 3, size: 48}
average: 100
steps: 5000
batch: 3
crops: [[2, 96]]
rate: 3.0e-3
warmup: 50
validation_scenes: 60
