# vspipe -c y4m -a source=in.mp4 restore.vpy - | ffmpeg -i - -i in.mp4 -map 0:v -map 1:a? -c:a copy out.mkv
import vapoursynth as vs

core = vs.core
clip = core.bs.VideoSource(globals()["source"])
core.davsr.STVSR(clip, scale=4, fps_factor=5).set_output()
