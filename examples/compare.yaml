# Spoils a sharp clip and restores it. The wipe has the spoiled clip on the left.
version: 1
nodes:
  Read1:  {class: Read, file: in.mp4}
  Small:  {class: Degrade, input: Read1, scale: 2, fps_factor: 2, sigma: 3}
  Up:     {class: STVSR, input: Small, scale: 2, fps_factor: 2, shutter: 360}
  Wipe1:  {class: Wipe, inputs: [Small, Up], position: 0.5}
  Write1: {class: Write, input: Wipe1, file: out/wipe.mp4}
  Before: {class: Viewer, input: Small}
  After:  {class: Viewer, input: Up}
