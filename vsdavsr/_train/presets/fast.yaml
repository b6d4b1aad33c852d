model:
  rounds: 2
  detail_scale: 2
  order: 1
  carried: 8
  trunk_blocks: 0
  coarse_channels: 48
  coarse_blocks: 1
  flow: coarse
  motion_channels: 16
  tail_channels: 16
steps: 5000
rate: 3.0e-3
validation_scenes: 48
