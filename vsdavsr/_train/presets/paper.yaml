# The paper's size and recipe, for GPUs. Give --footage the train_sharp folder of REDS.
model:
  inner_scale: 4
  channels: 64
  carried: 64
  branch_blocks: 7
  trunk_blocks: 0
  coarse_blocks: 0
data:
  exclude: ["000", "011", "015", "020"]  # REDS4, the test set
  shrink: 1
  frames: 5
  scales: {4: 1}
  varied: false
scenes: 1200000
steps: 300000
batch: 4
crops: [[5, 64]]
loss: charbonnier
optimiser: adam
schedule: cosine
rate: 1.0e-4
final_rate: 1.0e-7
warmup: 0
fewer_rounds: 0
validate_every: 5000
save_every: 1000
