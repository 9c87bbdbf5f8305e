"""GeoJSON, GeoPackage and shapefiles.

GDAL picks a driver by content, and some drivers fetch or run what a file names. So a file reaches
it only once its content is that of one of these formats.
"""

import io
import json
import os
import warnings
import zipfile
from pathlib import Path
from typing import Any

from stzoo.errors import InputError, listing, unknown
from stzoo.inputs.files import (
    ZIP_ERRORS,
    File,
    as_file,
    how_to_say,
    read_bytes,
    read_text,
    suffix_of,
)
from stzoo.inputs.limits import check_bytes
from stzoo.inputs.rows import fold

_JSON = (".geojson", ".json", ".topojson")
_SHAPEFILE = ("shp", "shx", "dbf", "prj", "cpg")
_SIGNATURES = {".gpkg": b"SQLite format 3\0", ".shp": b"\0\0\x27\x0a"}


def is_map(source: Any) -> bool:
    if not isinstance(source, str | os.PathLike):
        return hasattr(source, "sindex")
    suffix = suffix_of(source)
    return suffix in (*_JSON, *_SIGNATURES) or (suffix == ".zip" and bool(_zipped_shapes(source)))


def _zipped_shapes(source: str | os.PathLike[str]) -> list[str]:
    try:
        with zipfile.ZipFile(Path(as_file(source))) as archive:
            names = archive.namelist()
    except ZIP_ERRORS:
        return []  # the reader of tables says what is wrong
    return [name for name in names if name.lower().endswith(".shp") and "__MACOSX" not in name]


def open_map(source: Any, column: str) -> Any:
    """A file as a GeoDataFrame, and anything else as it is. `column` tells which layer is meant."""
    if not isinstance(source, str | os.PathLike):
        return source
    try:
        import geopandas
        import pyogrio
    except ModuleNotFoundError:
        raise InputError("Reading a map needs stzoo's 'geo' extra. Install it.") from None
    file = as_file(source)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", RuntimeWarning)  # GDAL's remarks on form
            if suffix_of(file) in _JSON:
                content: Any = _checked_json(file)
            else:
                content = _checked_zip(file) if suffix_of(file) == ".zip" else _checked_path(file)
            layer = _layer(pyogrio, content, file, column)
            has_code_page = file.encoding and suffix_of(file) in (".shp", ".zip")
            named = {"encoding": file.encoding} if has_code_page else {}
            frame = geopandas.read_file(content, layer=layer, **named)
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        raise InputError(f"Cannot read {str(file)!r} as a map: {error}") from None
    return frame


def _checked_json(file: File) -> bytes:
    """Written afresh, in UTF-8."""
    parsed = json.loads(read_text(file))
    kinds = ("FeatureCollection", "Feature", "Topology")
    is_esri = isinstance(parsed, dict) and "geometryType" in parsed and "features" in parsed
    if not (is_esri or (isinstance(parsed, dict) and parsed.get("type") in kinds)):
        raise InputError(f"{str(file)!r} is JSON, but not a GeoJSON collection of features.")
    if isinstance(crs := parsed.get("crs"), dict) and str(crs.get("type")).lower() != "name":
        del parsed["crs"]  # a link, which GDAL would follow
    return json.dumps(parsed, ensure_ascii=False).encode()


def _checked_path(file: File) -> Path:
    path, signature = Path(file).resolve(), _SIGNATURES[suffix_of(file)]
    check_bytes(path.stat().st_size, file)
    with path.open("rb") as stream:
        _check_signature(stream.read(len(signature)), signature, file)
    lacking = [
        ending
        for ending in (".dbf", ".shx") * (suffix_of(file) == ".shp")
        if not any(path.with_suffix(x).exists() for x in (ending, ending.upper()))
    ]
    if lacking:
        raise InputError(
            f"The shapefile {str(file)!r} needs its {listing(lacking)} file beside it."
        )
    return path


def _checked_zip(file: File) -> bytes:
    """The one shapefile's parts, packed again with nothing else."""
    shapes = _zipped_shapes(file)
    named = [
        name for name in shapes if file.sheet is None or fold(Path(name).stem) == fold(file.sheet)
    ]
    if len(named) != 1:
        cure = how_to_say("sheet", Path(shapes[0]).stem, "--layer")
        raise InputError(f"{str(file)!r} holds {listing(shapes)}. Name one with {cure}.")
    packed = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(read_bytes(file))) as given,
        zipfile.ZipFile(packed, "w") as new,
    ):
        _check_signature(given.read(named[0])[:4], _SIGNATURES[".shp"], file)
        for name in given.namelist():
            if name[:-3] == named[0][:-3] and name[-3:].lower() in _SHAPEFILE:
                new.writestr(Path(name).name, given.read(name))
    return packed.getvalue()


def _check_signature(start: bytes, signature: bytes, file: File) -> None:
    if start != signature:
        raise InputError(f"Cannot read {str(file)!r} as a map: its content is of another format.")


def _layer(pyogrio: Any, content: Any, file: File, column: str) -> str | None:
    if suffix_of(file) not in (".gpkg", ".topojson"):
        return None
    layers = [name for name, kind in pyogrio.list_layers(content) if kind is not None]
    if file.sheet is not None:
        if file.sheet not in layers:
            raise unknown("layer", file.sheet, layers)
        return file.sheet
    fitting = [
        name
        for name in layers
        if fold(column) in map(fold, pyogrio.read_info(content, name)["fields"])
    ] or layers
    if len(fitting) != 1:
        cure = how_to_say("sheet", next(iter(fitting), ""), "--layer")
        raise InputError(f"{str(file)!r} has the layers {listing(fitting)}. Name one with {cure}.")
    return str(fitting[0])
