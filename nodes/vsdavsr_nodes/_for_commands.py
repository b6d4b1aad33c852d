"""All that the `davsr` command uses of this package, beside its public names."""

from vsdavsr._for_nodes import MOVIE_SUFFIXES

from ._convert import converted
from ._editor.launch import open_document, run_editor
from ._graph.compiler import Compiler
from ._graph.drawing import draw
from ._graph.graph import compiler_for
from ._graph.schema import make_node
from ._graph.viewing import viewers
from ._media.codecs import CONTAINERS, choose_encoder
from ._media.folders import clips_in
from ._media.movie_out import encode_part
from ._media.sequence import Pattern, is_image
from ._nodes.files import WRITABLE
from ._render.job import Job, Policy
from ._render.runner import Runner
from ._shot import Shot

__all__ = [
    "CONTAINERS",
    "MOVIE_SUFFIXES",
    "WRITABLE",
    "Compiler",
    "Job",
    "Pattern",
    "Policy",
    "Runner",
    "Shot",
    "choose_encoder",
    "clips_in",
    "compiler_for",
    "converted",
    "draw",
    "encode_part",
    "is_image",
    "make_node",
    "open_document",
    "run_editor",
    "viewers",
]
