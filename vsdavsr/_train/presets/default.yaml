model:
  format: 2
  shared: false
  repair_blocks: 2
  finish_blocks: 2
steps: 20000
scenes: 5000
batch: 4
crops: [[5, 32], [6, 32], [6, 32], [5, 40], [3, 48]]
loss: balanced
sharpness: 2.9
cleanness: 1.5
steadiness: 2.0
average: 200
rate: 2.0e-3
fewer_rounds: 0.06
validation_scenes: 100
