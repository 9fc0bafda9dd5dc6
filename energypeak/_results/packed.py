"""Large arrays inside a JSON document: their shape, and their 32-bit floats deflated and in base 64."""

import base64
import math
import zlib
from typing import Self

import numpy as np
from pydantic import NonNegativeInt, model_validator

from energypeak._arrays import Array
from energypeak._results.documents import Record

_TYPE = np.dtype("<f4")


class Packed(Record):
    shape: tuple[NonNegativeInt, ...]
    deflated: str

    @classmethod
    def of(cls, values: Array) -> Self:
        return cls(
            shape=values.shape, deflated=base64.b64encode(zlib.compress(values.astype(_TYPE).tobytes())).decode()
        )

    @property
    def values(self) -> Array:
        size = math.prod(self.shape) * _TYPE.itemsize
        content = zlib.decompressobj().decompress(base64.b64decode(self.deflated), size + 1)
        return np.frombuffer(content, _TYPE).reshape(self.shape).astype(float)

    @model_validator(mode="after")
    def _whole(self) -> Self:
        try:
            finite = bool(np.isfinite(self.values).all())
        except (ValueError, OverflowError, zlib.error):
            finite = False
        if not finite:
            raise ValueError("this table is damaged. Calibrate again.")
        return self
