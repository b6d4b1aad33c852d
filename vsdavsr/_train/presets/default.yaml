model:
  format: 2
  shared: false
  repair_blocks: 2
  finish_blocks: 2
steps: 20000
scenes: 4000
data: {frames: 8, scales: {4: 0.55, 3: 0.03, 2: 0.35, 1: 0.07}}
batch: 4
crops: [[5, 32], [6, 32], [8, 32], [7, 40], [4, 48]]
loss: balanced
sharpness: 0.7
straightness: 5.0
cleanness: 1.5
steadiness: 2.4
average: 200
rate: 2.0e-3
fewer_rounds: 0.06
validation_scenes: 100
