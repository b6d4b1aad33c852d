# vsview vsview.vpy --arg source=in.mp4
import vapoursynth as vs
from vsview import set_output

core = vs.core
clip = core.bs.VideoSource(globals()["source"])
# vsview refuses untagged colour. These values serve only where a tag is missing.
matrix = "709" if clip.width > 1024 or clip.height > 576 else "170m"
clip = clip.resize.Point(matrix_in_s=matrix, transfer_in_s="709", primaries_in_s="709")

settings = {"scale": 4, "fps_factor": 5}
after = core.davsr.STVSR(clip, **settings)
# At the same size and length, so that the keys 1 and 2 compare like with like.
before = core.std.Interleave([clip.resize.Bicubic(after.width, after.height)] * settings["fps_factor"])

set_output(before, "Before")
set_output(after, "After")
set_output(core.std.StackHorizontal([before, after]), "Side by side")
set_output(core.davsr.STVSR(clip, **settings, show="flow"), "Motion")
