# mpv "--vf=tpad=stop=250:color=0x000010,vapoursynth=file=mpv.vpy:buffered-frames=64:concurrent-frames=1" in.mp4
#
# mpv ends a film as soon as a filter reads past its end, and STVSR reads ahead. So tpad adds far more frames than any
# model reads, and this script ends the film where they begin.
import numpy as np
import vapoursynth as vs

source = globals()["video_in"]


def is_padding(frame: vs.VideoFrame) -> bool:
    """tpad's frames come from no decoder, and are of one colour that is not quite black."""
    grey = 1 << (frame.format.bits_per_sample - 1)
    return "_PictType" not in frame.props and frame[1][0, 0] != grey and not any(np.ptp(plane) for plane in frame)


def marked(n: int, f: list[vs.VideoFrame]) -> vs.VideoFrame:
    frame, before = f[0].copy(), f[1]
    if is_padding(frame):
        frame.props.update(Padding=1, _SceneChangePrev=1)  # a cut, so that the last frames are not mixed with it
    elif not frame.props["_DurationNum"]:  # tpad leaves the film's last frame no time
        frame.props.update({name: before.props[name] for name in ("_DurationNum", "_DurationDen")})
    return frame


# mpv's clip has no rate and no known end, so give a factor, not fps_num.
clip = source.std.ModifyFrame([source, source[0] + source], marked)
clip = vs.core.davsr.STVSR(clip, scale=2, fps_factor=2, model="fast")

past_the_end = clip.std.CopyFrameProps(source[-1])
clip.std.FrameEval(lambda n, f: past_the_end if "Padding" in f.props else clip, prop_src=clip).set_output()
