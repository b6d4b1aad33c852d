steps: 8000
rate: 2.5e-3
validation_scenes: 48
