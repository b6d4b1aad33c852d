model:
  format: 2
  rounds: 2
  shared: false
  detail_scale: 2
  order: 1
  carried: 8
  trunk_blocks: 0
  coarse_channels: 48
  coarse_blocks: 1
  flow: coarse
  motion_channels: 0
  tail_channels: 16
  tail_halved: true
  moments: 4
  repair_channels: 48
  repair_blocks: 1
steps: 20000
scenes: 4000
data: {frames: 8, scales: {4: 0.55, 3: 0.03, 2: 0.35, 1: 0.07}}
batch: 4
crops: [[5, 32], [6, 32], [8, 32], [7, 40], [4, 48]]
loss: balanced
sharpness: 1.4
straightness: 5.0
cleanness: 1.5
steadiness: 2.5
average: 200
rate: 3.0e-3
fewer_rounds: 0.06
validation_scenes: 100
