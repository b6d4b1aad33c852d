# Scene-linear plates at twice the size and rate, and a movie for review.
version: 1
nodes:
  Read1:  {class: Read, file: plates/shot.####.exr, fps: 24}
  Up:     {class: STVSR, input: Read1, scale: 2, fps_factor: 2}
  Write1: {class: Write, input: Up, file: out/shot.####.exr}
  Review: {class: Write, input: Up, file: out/review.mov}
  View:   {class: Viewer, inputs: [Read1, Up]}
