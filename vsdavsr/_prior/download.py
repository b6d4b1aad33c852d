"""Fetches a named prior from its makers."""

import hashlib
import http.client
import urllib.request
from collections.abc import Callable, Iterator
from pathlib import Path

from .._errors import InputError
from .._files import replacing
from .catalogue import NAMED_PRIORS, NamedPrior

_CHUNK = 1 << 18
_TIMEOUT = 30  # seconds of silence


def _chunks(prior: NamedPrior) -> Iterator[bytes]:
    try:
        with urllib.request.urlopen(prior.url, timeout=_TIMEOUT) as response:
            while chunk := response.read(_CHUNK):
                yield chunk
    except (OSError, ValueError, http.client.HTTPException) as error:
        raise InputError(
            f"the prior {prior.name} cannot be fetched from {prior.url} ({error}). "
            f"Try again, or get that file yourself and save it as {prior.path}"
        ) from error


def _is_intact(prior: NamedPrior) -> bool:
    if not prior.is_here:
        return False
    with prior.path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest() == prior.sha256


def fetch_prior(name: str, progress: Callable[[int], None] = lambda _: None) -> Path:
    """Does nothing if the right file is here. `progress` gets the bytes so far, and may raise to cancel.

    The file appears only once its hash has been checked.
    """
    if (prior := NAMED_PRIORS.get(name)) is None:
        raise InputError(f"there is no prior named {name!r}: the names are {', '.join(NAMED_PRIORS)}")
    if _is_intact(prior):
        return prior.path
    prior.path.parent.mkdir(parents=True, exist_ok=True)
    digest, done = hashlib.sha256(), 0
    with replacing(prior.path) as temporary, temporary.open("wb") as file:
        for chunk in _chunks(prior):
            if (done := done + len(chunk)) > prior.size:
                break
            digest.update(chunk)
            file.write(chunk)
            progress(done)
        if done < prior.size:
            raise InputError(f"the download of {prior.url} was cut short, at {done} of {prior.size} bytes: try again")
        if done > prior.size or digest.hexdigest() != prior.sha256:
            raise InputError(f"{prior.url} is not the file that was expected (its SHA-256 differs), so it was not kept")
    return prior.path
