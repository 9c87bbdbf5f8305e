"""Tables whose cells have types already: Parquet, Stata, netCDF, and other libraries' frames."""

import io
import math
from collections.abc import Collection
from typing import Any

import pandas as pd
import xarray as xr

from stzoo.errors import InputError
from stzoo.hdf5 import declared_bytes, rehearse
from stzoo.inputs.archives import Content
from stzoo.inputs.files import reading
from stzoo.inputs.limits import MOST_BYTES, check_bytes, check_cells
from stzoo.inputs.rows import fold


def as_pandas(source: Any) -> Any:
    """A frame of polars or Arrow as a DataFrame, and anything else as it is."""
    if type(source).__module__.partition(".")[0] not in ("polars", "pyarrow"):
        return source
    source = source.collect() if hasattr(source, "collect") else source
    return source.to_pandas() if hasattr(source, "to_pandas") else source


def read_parquet(content: Content) -> pd.DataFrame:
    from pyarrow import parquet

    with reading(content.file, "Parquet"):
        size = parquet.read_metadata(io.BytesIO(content.data))
        check_cells(size.num_rows * size.num_columns, repr(str(content.file)))
        return pd.read_parquet(io.BytesIO(content.data))


def read_stata(content: Content) -> pd.DataFrame:
    """A column whose every value has a label of its own gives those, and any other its numbers."""
    with (
        reading(content.file, "a Stata file"),
        pd.read_stata(io.BytesIO(content.data), convert_categoricals=False, iterator=True) as dta,
    ):
        frame = dta.read()
        check_cells(frame.size, repr(str(content.file)))
        tables = dta.value_labels()
        for column, name in zip(frame.columns, dta._lbllist, strict=True):
            if name in tables:
                words = [tables[name].get(code) for code in sorted(frame[column].dropna().unique())]
                if all(words) and len(set(words)) == len(words):
                    frame[column] = pd.Categorical(frame[column].map(tables[name]), words)
    return frame.set_axis(frame.index + 1)  # Stata counts its rows from 1


def read_netcdf(content: Content, expected: Collection[str]) -> pd.DataFrame:
    """A row for each entry of the `expected` variables, or else of the largest."""
    file, is_classic = content.file, content.data.startswith(b"CDF")
    with reading(file, "netCDF"):
        if not is_classic:
            rehearse(content.data, MOST_BYTES)
            check_bytes(declared_bytes(io.BytesIO(content.data)), file)
        engine = "scipy" if is_classic else "h5netcdf"
        with xr.open_dataset(io.BytesIO(content.data), engine=engine, decode_coords="all") as whole:
            if not whole.data_vars:
                raise InputError(
                    f"{str(file)!r} is a netCDF file with no variables outside its groups. Open a "
                    "stored fit with stzoo.load, and a group of data with xarray.open_dataset."
                )
            kept = _on_one_grid(whole, set(map(fold, expected)))
            check_cells(math.prod(kept.sizes.values()) * len(kept.variables), repr(str(file)))
            frame = kept.to_dataframe().reset_index()
        for column in frame.select_dtypes(object, exclude="string"):
            frame[column] = frame[column].map(_decoded)
    return frame


def _on_one_grid(whole: xr.Dataset, wanted: set[str]) -> xr.Dataset:
    """Without variables on other dimensions, such as the times' bounds, which would repeat rows."""
    named = [x for name, x in whole.variables.items() if fold(name) in wanted]
    if not any(fold(name) in wanted and x.ndim > 1 for name, x in whole.data_vars.items()):
        named.append(max(whole.data_vars.values(), key=lambda x: (x.size, x.ndim)).variable)
    return whole.drop_dims(set(whole.dims).difference(*(x.dims for x in named)))


def _decoded(cell: Any) -> Any:
    """The classic format keeps text as bytes."""
    if not isinstance(cell, bytes):
        return cell
    try:
        return cell.decode()
    except UnicodeError:
        return cell.decode("cp1252", errors="replace")
