# A ramp that slows down, holds and runs back, with the blur of its own speed; and motion vectors for a compositor.
version: 1
nodes:
  Read1:   {class: Read, file: in.mp4}
  Ramp:    {class: Retime, input: Read1, frame: {1: 1, 3: 4, 7: 5, 8: 5, 10: 2}, motion_blur: 180}
  Write1:  {class: Write, input: Ramp, file: out/ramp.mp4}
  Vectors: {class: VectorGenerator, input: Read1}
  Write2:  {class: Write, input: Vectors, file: out/vectors.####.exr}
  View:    {class: Viewer, input: Ramp}
