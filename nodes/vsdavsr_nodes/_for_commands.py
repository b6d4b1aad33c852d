"""All that the `davsr` command uses of this package, beside its public names."""

from vsdavsr._for_nodes import MOVIE_SUFFIXES

from ._advice.choices import advise
from ._advice.findings import inspect_footage
from ._advice.naming import RESTORED, name_output, restored_name, restored_path
from ._advice.report import as_data, in_words
from ._convert import convert_format
from ._editor.launch import open_document, run_editor
from ._graph.compiler import Compiler
from ._graph.drawing import draw
from ._graph.graph import compiler_for, graph_contents, graph_target
from ._graph.schema import make_node
from ._graph.viewing import viewers
from ._media.images.sequence import Pattern, is_image
from ._media.reading.folders import clips_in
from ._media.reading.headers import loops
from ._media.writing.codecs import CONTAINERS, choose_encoder
from ._media.writing.encode import encode_part
from ._nodes.files import DEINTERLACER_KNOBS, WRITABLE
from ._render.guard import literal_path, note_old_output, parts_folder
from ._render.job import Job, Policy
from ._render.price import Price
from ._render.runner import Runner
from ._shot import Shot

__all__ = [
    "CONTAINERS",
    "DEINTERLACER_KNOBS",
    "MOVIE_SUFFIXES",
    "RESTORED",
    "WRITABLE",
    "Compiler",
    "Job",
    "Pattern",
    "Policy",
    "Price",
    "Runner",
    "Shot",
    "advise",
    "as_data",
    "choose_encoder",
    "clips_in",
    "compiler_for",
    "convert_format",
    "draw",
    "encode_part",
    "graph_contents",
    "graph_target",
    "in_words",
    "inspect_footage",
    "is_image",
    "literal_path",
    "loops",
    "make_node",
    "name_output",
    "note_old_output",
    "open_document",
    "parts_folder",
    "restored_name",
    "restored_path",
    "run_editor",
    "viewers",
]
