"""Spares a short command the garbage collector."""

import gc
from collections.abc import Iterator
from contextlib import contextmanager


@contextmanager
def without_collection() -> Iterator[None]:
    """For imports and reading, which make many objects and little garbage.

    Searching those objects, as they are made and again at exit, would take a fifth of the time of `status`.
    """
    gc.disable()
    try:
        yield
    finally:
        gc.freeze()
        gc.enable()
