"""The names that movies go by. Training and the nodes share this list."""

_KINDS = "3g2 3gp asf avi divx dv f4v flv gif m2t m2ts m2v m4v mkv mod mov mp4 mpeg mpg mts mxf ogv rm rmvb tod ts vob"
MOVIE_SUFFIXES = frozenset(f".{kind}" for kind in f"{_KINDS} webm wmv y4m".split())
