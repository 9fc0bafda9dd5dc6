"""zfit, imported without TensorFlow's start-up chatter."""

import gc
import os
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

__all__ = ["BasePDFRepr", "SerializableMixin", "Serializer", "SpaceRepr", "pydantic_v1", "tf", "zfit", "znp"]


@contextmanager
def _silenced() -> Iterator[None]:
    """Some of the chatter comes from C++ before any logging setting is read, so descriptor 2 is closed off."""
    os.environ.setdefault("ZFIT_DISABLE_TF_WARNINGS", "1")
    os.environ.setdefault("TF_CPP_MIN_LOG_LEVEL", "3")
    sys.stderr.flush()
    saved = os.dup(2)
    try:
        with Path(os.devnull).open("w") as nowhere, warnings.catch_warnings():
            warnings.simplefilter("ignore")
            os.dup2(nowhere.fileno(), 2)
            yield
    finally:
        os.dup2(saved, 2)
        os.close(saved)


@contextmanager
def _without_collections() -> Iterator[None]:
    """The import makes millions of objects that stay, and searching them for garbage takes a fifth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()
            gc.collect()  # now and once; later, each of the three generations would search them in the middle of a fit


with _silenced(), _without_collections():
    import pydantic.v1 as pydantic_v1
    import tensorflow as tf
    import zfit
    import zfit.z.numpy as znp
    from zfit.core.serialmixin import SerializableMixin
    from zfit.serialization import Serializer, SpaceRepr
    from zfit.serialization.pdfrepr import BasePDFRepr
