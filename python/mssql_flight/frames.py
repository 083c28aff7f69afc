"""Any kind of frame as a stream of Arrow batches, with no value or label left behind."""

import itertools
import sys
from collections.abc import Iterable, Mapping
from typing import Any

import pyarrow as pa

from .objects import exact_array


def reader_of(data: Any) -> tuple[pa.RecordBatchReader, int | None]:
    """The data as a stream, and its number of rows where that costs nothing to know."""
    if _is_a(data, "pandas", "DataFrame"):
        data = _from_pandas(data)
    elif _is_a(data, "polars", "DataFrame"):
        if any(kind.is_object() for kind in data.dtypes):
            data = pa.table({each.name: _column(each.name, each) for each in data.get_columns()})
    elif isinstance(data, Mapping):
        data = pa.table({name: _column(name, values) for name, values in data.items()})
    elif hasattr(data, "scanner"):
        data = data.scanner().to_reader()
    elif hasattr(data, "scan_batches"):
        data = data.to_reader()

    if isinstance(data, pa.RecordBatchReader):
        return data, None
    if hasattr(data, "__arrow_c_stream__"):
        rows = len(data) if hasattr(data, "height") or hasattr(data, "num_rows") else None
        return pa.RecordBatchReader.from_stream(data), rows
    if isinstance(data, Iterable) and isinstance(
        first := next(rest := iter(data), None), pa.RecordBatch
    ):
        return pa.RecordBatchReader.from_batches(first.schema, itertools.chain([first], rest)), None
    raise TypeError(
        f"cannot write a {type(data).__name__}: give a pandas or polars DataFrame, a dict of "
        "columns, an Arrow table, dataset or stream, or one or more record batches"
    )


def _is_a(value: object, library: str, name: str) -> bool:
    """Without importing the library."""
    return isinstance(value, getattr(sys.modules.get(library), name, ()))


def _column(name: object, values: Any) -> Any:
    """`values` itself, unless it holds Python objects."""
    what = f"column {name!r}"
    if _is_a(values, "polars", "Series"):
        # Its Arrow form of an Object is the object's address.
        return (
            exact_array(values.to_list(), what) if values.dtype.is_object() else values.to_arrow()
        )
    kind = getattr(values, "dtype", None)
    if _is_a(kind, "pandas", "CategoricalDtype"):
        kind = values.dtype.categories.dtype
    if isinstance(values, list | tuple) or str(kind) == "object":
        is_pandas = type(values).__module__.startswith("pandas")
        return exact_array(list(values), what, from_pandas=is_pandas)
    return values


def _from_pandas(frame: Any) -> pa.Table:
    import pandas as pd

    levels = [level for level in range(frame.index.nlevels) if _is_data(frame, level)]
    frame = frame.reset_index(levels) if levels else frame.copy(deep=False)
    for position, name in enumerate(frame.columns):
        values = frame.iloc[:, position]
        if (exact := _column(name, values)) is not values:
            frame.isetitem(position, pd.arrays.ArrowExtensionArray(exact))
    return pa.Table.from_pandas(frame, preserve_index=False)


def _is_data(frame: Any, level: int) -> bool:
    """Whether this level of the index has to be written."""
    labels = frame.index.get_level_values(level)
    if labels.name is not None:
        return not (labels.name in frame and labels.array.equals(frame[labels.name].array))
    # Row numbers are what sorting or filtering left behind.
    if labels.empty or labels.inferred_type == "integer":
        return False
    if any(labels.array.equals(column.array) for _, column in frame.items()):
        return False
    raise ValueError(
        f"the frame's index holds {labels.inferred_type} values but has no name; write it with "
        'frame.rename_axis("name"), or leave it out with frame.reset_index(drop=True)'
    )
