# vsview vsview.vpy --arg source=in.mp4
import vapoursynth as vs
from vsview import set_output

core = vs.core
clip = core.bs.VideoSource(globals()["source"])
# vsview refuses untagged colour. These values serve only where a tag is missing.
matrix = "709" if clip.width > 1024 or clip.height > 576 else "170m"
clip = clip.resize.Point(matrix_in_s=matrix, transfer_in_s="709", primaries_in_s="709")

# Every output has the same size and length, so switching between them compares like with like.
enlarged = clip.resize.Bicubic(clip.width * 4, clip.height * 4)
set_output(core.std.Interleave([enlarged] * 5), "source")
for step in ("result", "x0", "z1", "x1", "z2", "x2", "z3", "x3", "residual", "flow"):
    set_output(core.davsr.STVSR(clip, scale=4, fps_factor=5, show=step), step)
