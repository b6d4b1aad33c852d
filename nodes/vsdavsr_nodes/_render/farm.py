"""Renders parts on Dask workers. Only this module needs Dask."""

import json
import logging
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from vsdavsr._for_nodes import ESTIMATOR, NAMED_PRIORS, SHIPPED, InputError, __version__, locate_weights

from .._behaviours import behaviours_of
from .._graph.compiler import Compiler
from .._graph.schema import make_node, node_data
from .fingerprint import digest
from .job import Job

_CONNECT_SECONDS = 15
_compiling = threading.Lock()


def _identity(files: list[list[str]]) -> dict[str, str]:
    """What must be the same on every machine, given each file's kind and name. Named ones are each machine's own."""

    def locate(kind: str, name: str) -> Path:
        if kind == "prior":
            return NAMED_PRIORS[name].path if name in NAMED_PRIORS else Path(name)
        return locate_weights(name) if name in SHIPPED else Path(name)

    paths = {f"{kind} {name}": locate(kind, name) for kind, name in files} | {"weights estimator": ESTIMATOR}
    return {"vsdavsr version": __version__} | {
        label: digest(path) if path.is_file() else "missing" for label, path in paths.items()
    }


def _model_files(graph: Compiler, write: str) -> list[list[str]]:
    files = []
    for name in graph.upstream(write):
        for kind, knob, path in (("weights", "model", graph.weights(name)), ("prior", "prior", graph.prior(name))):
            if path:
                files.append([kind, str(path) if knob in graph.path_knobs(name) else getattr(graph.nodes[name], knob)])
    return files


def _difference(theirs: dict[str, str], ours: dict[str, str]) -> str | None:
    return next(
        (
            f"its {name} is {theirs.get(name, 'unknown')[:16]}, and ours is {value[:16]}"
            for name, value in ours.items()
            if theirs.get(name) != value
        ),
        None,
    )


def _inspect(files: list[list[str]], folder: str) -> dict[str, str]:
    return _identity(files) | {"view of the output folder": "present" if Path(folder).is_dir() else "missing"}


@lru_cache(maxsize=1)
def _job(text: str) -> Job:
    order = json.loads(text)
    if difference := _difference(_inspect(order["models"], order["parts"]), order["identity"]):
        raise InputError(f"a worker is refused: {difference}")
    graph = Compiler({name: make_node(data) for name, data in order["nodes"].items()}, Path(order["folder"]))
    graph.context.tiles.update(order["tiles"])
    graph.context.behaviours = behaviours_of(order["version"])
    job = Job(graph, order["write"], range(*order["numbers"]) if order["numbers"] else None)
    job.open(order["overwrite"])
    return job


def _render_part(text: str, part: str, span: range) -> int:
    with _compiling:
        job = _job(text)
    # A worker may have been lost after it wrote its part.
    if not job.output.has_part(span, Path(part)):
        job.render_part(Path(part), span)
    return len(span)


def _local_cluster(distributed: Any, count: int) -> Any:
    import torch

    visible = os.environ.get("CUDA_VISIBLE_DEVICES")
    gpus = visible.split(",") if visible else [str(index) for index in range(torch.cuda.device_count())]
    threads = str(max(torch.get_num_threads() // count, 1))

    def worker(index: int) -> dict[str, Any]:
        env = {"OMP_NUM_THREADS": threads, "MKL_NUM_THREADS": threads} | (
            {"CUDA_VISIBLE_DEVICES": gpus[index % len(gpus)]} if gpus else {}
        )
        return {
            "cls": distributed.Nanny,
            "options": {
                "nthreads": 1,
                "memory_limit": 0,
                "host": "127.0.0.1",
                "dashboard_address": "127.0.0.1:0",
                "env": env,
                "silence_logs": logging.ERROR,
            },
        }

    scheduler = {
        "cls": distributed.Scheduler,
        "options": {"host": "127.0.0.1", "port": 0, "dashboard": False, "dashboard_address": "127.0.0.1:0"},
    }
    return distributed.SpecCluster(
        {index: worker(index) for index in range(count)}, scheduler, silence_logs=logging.ERROR
    )


class Farm:
    def __init__(self, distributed: Any, client: Any) -> None:
        self._distributed, self._client = distributed, client

    def render(self, job: Job, advance: Callable[[int], None], say: Callable[[str], None]) -> None:
        graph, numbers = job.graph, job.numbers
        models = _model_files(graph, job.name)
        identity = _inspect(models, str(job.folder))
        try:
            workers = self._client.run(_inspect, models, str(job.folder), on_error="return")
        except Exception as error:  # the cluster could not even unpickle the question
            raise InputError(f"the workers are refused: they lack vsdavsr {__version__} ({error})") from error
        for address, answer in workers.items():
            if (
                difference := _difference(answer, identity)
                if isinstance(answer, dict)
                else f"it lacks vsdavsr {__version__} ({answer!r})"
            ):
                raise InputError(f"the worker {address} is refused: {difference}")
        if not workers:
            say("the scheduler has no workers yet: waiting for one")
        order = {
            "nodes": {name: node_data(node) for name, node in graph.nodes.items()},
            "folder": str(graph.context.folder),
            "write": job.name,
            "numbers": numbers and (numbers.start, numbers.stop, numbers.step),
            "tiles": job.record.tiles,
            "version": job.record.version,
            "overwrite": job.overwrite,
            "parts": str(job.folder),
            "models": models,
            "identity": identity,
            # So that a worker does not reuse a graph whose files have changed.
            "inputs": [node.footage for node in job.record.nodes.values()],
        }
        text = json.dumps(order)
        futures = [
            self._client.submit(_render_part, text, str(part), span, pure=False, priority=-span.start)
            for part, span in job.pending_parts()
        ]
        try:
            for future in self._distributed.as_completed(futures, loop=self._client.loop):
                advance(future.result())
        finally:
            self._client.cancel(futures)


@contextmanager
def connect(workers: int | None, scheduler: str | None) -> Iterator[Farm]:
    try:
        import dask
        import distributed
    except ImportError as error:
        raise InputError(
            "--workers and --scheduler need Dask: install vsdavsr with its extra, vsdavsr[farm]"
        ) from error
    with ExitStack() as stack:
        # Dask would give each worker one thread, and have its allocator return every freed block.
        stack.enter_context(
            dask.config.set({"distributed.nanny.pre-spawn-environ": {}, "distributed.worker.profile.enabled": False})
        )
        target = stack.enter_context(_local_cluster(distributed, workers)) if workers else scheduler
        try:
            client = stack.enter_context(distributed.Client(target, timeout=_CONNECT_SECONDS, set_as_default=False))
        except (OSError, ValueError) as error:
            raise InputError(f"--scheduler {scheduler}: no scheduler answers there ({error})") from error
        yield Farm(distributed, client)
        if workers:
            # The work is done, yet a worker would log a heartbeat that the shutdown cuts off as an error.
            client.run(logging.disable, logging.ERROR, on_error="ignore")
