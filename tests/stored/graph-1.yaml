version: 1
nodes:
  Read1:  {class: Read, file: source.mkv, first: 1, last: 8, fps: 24, label: every node}
  Small:  {class: Degrade, input: Read1, scale: 2, fps_factor: 2, shutter: 180, sigma: 1, seed: 3}
  Up:     {class: STVSR, input: Small, scale: 2, fps_factor: 2, model: weights-1.safetensors, mix: 0.9, mask: Small}
  Slow:   {class: Retime, input: Up, speed: 0.25, model: fast, scene_cuts: off}
  Start:  {class: FrameRange, input: Read1, first_frame: 1, last_frame: 8}
  Over:   {class: Merge, inputs: [Start, Up], operation: average, mix: 0.5}
  Wipe1:  {class: Wipe, inputs: [Over, Up], position: 0.25}
  Both:   {class: AppendClip, inputs: [Wipe1, Slow], firstFrame: 1001}
  Big:    {class: Reformat, input: Both, type: to box, box_width: 48, box_height: 32, resize: fit}
  Crop1:  {class: Crop, input: Big, box: [4, 4, 44, 28]}
  Linear: {class: Colorspace, input: Crop1, colorspace_in: rec709, colorspace_out: linear}
  Unused: {class: Reformat, input: Linear, scale: 2, disable: true}
  Pick:   {class: Switch, inputs: [Read1, Unused], which: 1}
  Write1: {class: Write, input: Pick, file: out/shot.%04d.exr, datatype: half}
  View:   {class: Viewer, inputs: [Read1, Write1]}
