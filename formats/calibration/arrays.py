"""The arrays of a calibration file, which come as nested lists from JSON and as they are from `.npz`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import ValidationInfo, ValidatorFunctionWrapHandler
from pydantic_core import CoreSchema, core_schema

from ...analysis.arrays import Array

LARGEST = 1e150
"""Products of a few such numbers must still fit in a float."""
CHANNELS = -1
"""In a shape, the number of frequencies."""


@dataclass(frozen=True)
class Numbers:
    """Describes an array, as in `Annotated[Array, Numbers((CHANNELS, 2, 2), complex)]`.

    In an array that begins with `CHANNELS`, a channel may be unknown. It is null in JSON and NaN in `.npz`.
    """

    shape: tuple[int | None, ...]
    """None stands for any length."""
    kind: type = float
    """float, complex or bool. JSON has a complex number as [re, im]."""
    unknown: float | None = np.nan
    """What an unknown channel is read as. With None, every channel must be known."""
    least: float = -LARGEST
    most: float = LARGEST

    def __get_pydantic_core_schema__(self, *_: Any) -> CoreSchema:
        number = core_schema.float_schema(strict=True, allow_inf_nan=False, ge=self.least, le=self.most)
        row: CoreSchema = core_schema.bool_schema(strict=True) if self.kind is bool else number
        for _axis in range(len(self.shape) - 1 + (self.kind is complex)):
            row = core_schema.list_schema(row, strict=True)
        rows = core_schema.list_schema(
            core_schema.nullable_schema(row) if self._may_have_gaps else row, strict=True
        )
        return core_schema.with_info_wrap_validator_function(self._validate, rows)

    @property
    def _may_have_gaps(self) -> bool:
        return self.shape[0] == CHANNELS and self.unknown is not None and self.kind is not bool

    def _validate(self, value: Any, check_lists: ValidatorFunctionWrapHandler, info: ValidationInfo) -> Array:
        count = (info.context or {})["channels"]
        shape = tuple(count if length == CHANNELS else length for length in self.shape)
        if isinstance(value, np.ndarray):
            return self._from_array(value, shape)
        return self._from_array(self._from_lists(check_lists(value), shape), shape)

    def _from_lists(self, rows: list[Any], shape: tuple[int | None, ...]) -> Array:
        shape = (*shape, 2) if self.kind is complex else shape
        given = [index for index, row in enumerate(rows) if row is not None]
        remark = ", with null for no solution" if self._may_have_gaps else ""
        try:
            found = np.array([rows[index] for index in given], bool if self.kind is bool else float)
        except ValueError:  # rows of unequal length
            raise _wrong_shape(shape, remark) from None
        inner = found.shape[1:] if given else tuple(length or 0 for length in shape[1:])
        if not _fits((len(rows), *inner), shape):
            raise _wrong_shape(shape, remark)
        if self.kind is bool:
            return found
        values = np.full((len(rows), *inner), np.nan)
        values[given] = found.reshape(len(given), *inner)
        return values.view(complex)[..., 0] if self.kind is complex else values

    def _from_array(self, values: Array, shape: tuple[int | None, ...]) -> Array:
        if not _fits(values.shape, shape):
            raise _wrong_shape(shape)
        if values.dtype.kind not in {bool: "b", float: "fiu", complex: "cfiu"}[self.kind]:
            raise ValueError(f"must hold values of the type {self.kind.__name__}, but has {values.dtype}.")
        values = np.ascontiguousarray(values, self.kind)
        if self.kind is bool or not values.size:
            return values
        parts = values.view(float)
        if not (math.isfinite(parts.min()) and math.isfinite(parts.max())):
            if not self._may_have_gaps:
                raise ValueError("must hold finite numbers only.")
            known = known_channels(values)
            values, parts = values.copy(), parts[known]
            values.view(float)[~known] = self.unknown
        if parts.size and not self.least <= parts.min() <= parts.max() <= self.most:
            raise ValueError(f"must lie between {self.least:g} and {self.most:g}.")
        return values


def known_channels(values: Array) -> Array:
    """(F,) True where all of a channel's values are finite."""
    return np.asarray(np.isfinite(values).all(axis=tuple(range(1, values.ndim))))


def _fits(found: tuple[int, ...], shape: tuple[int | None, ...]) -> bool:
    return len(found) == len(shape) and all(b in (None, a) for a, b in zip(found, shape, strict=True))


def _wrong_shape(shape: tuple[int | None, ...], remark: str = "") -> ValueError:
    lengths = ", ".join("any" if length is None else str(length) for length in shape)
    return ValueError(f"must have the shape [{lengths}]{remark}.")
