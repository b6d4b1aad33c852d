# A clip, followed by a replay of its start at a quarter of the speed.
version: 1
nodes:
  Read1:  {class: Read, file: in.mp4}
  Moment: {class: FrameRange, input: Read1, first_frame: 1, last_frame: 6}
  Slow:   {class: Retime, input: Moment, speed: 0.25}
  Replay: {class: AppendClip, inputs: [Read1, Slow]}
  Write1: {class: Write, input: Replay, file: out/replay.mp4}
  View:   {class: Viewer, input: Replay}
