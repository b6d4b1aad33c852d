# mpv --vf=vapoursynth=file=mpv.vpy:buffered-frames=16:concurrent-frames=1 in.mp4
import vapoursynth as vs

clip = globals()["video_in"]
# mpv's clip has no rate and no known end, so give a factor, not fps_num.
vs.core.davsr.STVSR(clip, scale=2, fps_factor=2, model="fast").set_output()
