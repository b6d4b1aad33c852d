model: {format: 3, usual_rounds: 1, rounds: 2, shared: true, channels: 8, carried: 8, trunk_blocks: 0, coarse_channels: 8, coarse_blocks: 1, motion_channels: 8, tail_channels: 8, repair_channels: 8, repair_blocks: 1, finish_blocks: 1}
data: {photos: [photos], size: 16, frames: 3}
crops: [[3, 16]]
batch: 1
steps: 100
warmup: 10
optimiser: adam
device: cpu
