"""One table and one map, written in every format that is read."""

import bz2
import gzip
import io
import json
import lzma
import tarfile
import tempfile
import zipfile
from functools import cache
from pathlib import Path

import geopandas
import pandas as pd
import shapely
import xlwt

REGIONS = ["01", "Köln", "NA", "Šilutė"]
TABLE = pd.DataFrame(
    [
        (region, 2018 + t, 10.5 * (at + 1) + t)
        for at, region in enumerate(REGIONS)
        for t in range(3)
    ],
    columns=["region", "year", "value"],
)
#: A row of squares.
SHAPES = {region: shapely.box(x, 50, x + 1, 51) for x, region in enumerate(REGIONS)}
EDGES = [("01", "Köln"), ("Köln", "NA"), ("NA", "Šilutė")]


def zipped(members, method=zipfile.ZIP_DEFLATED):
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content, method)
    return packed.getvalue()


def unzipped(content):
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def tarred(members):
    packed = io.BytesIO()
    with tarfile.open(fileobj=packed, mode="w") as archive:
        for name, content in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(content)
            archive.addfile(member, io.BytesIO(content))
    return packed.getvalue()


def files_of(name, write):
    """By name, the files that `write` makes when it is given a path of this name."""
    with tempfile.TemporaryDirectory() as folder:
        write(Path(folder, name))
        return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}


def written(name, write):
    return files_of(name, write)[name]


def xls(sheets):
    """`sheets` has the rows of each, by its title."""
    book, content = xlwt.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.add_sheet(title)
        for i, row in enumerate(rows):
            for j, cell in enumerate(row):
                sheet.write(i, j, cell)
    book.save(content)
    return content.getvalue()


def workbook(sheets, suffix):
    def write(path):
        with pd.ExcelWriter(path, engine={"xlsx": "openpyxl", "ods": "odf"}[suffix]) as book:
            for title, rows in sheets.items():
                frame = pd.DataFrame([dict(enumerate(row)) for row in rows], dtype=object)
                frame.to_excel(book, sheet_name=title, header=False, index=False)

    return xls(sheets) if suffix == "xls" else written(f"a.{suffix}", write)


def rows_of(table):
    return [list(table.columns), *table.to_numpy(object).tolist()]


def mapped(table, shapes=SHAPES):
    return geopandas.GeoDataFrame(table, geometry=table["region"].map(shapes).tolist(), crs=4326)


def topojson(layers):
    """`layers` are GeoDataFrames of simple polygons, by name."""
    arcs, objects = [], {}
    for name, layer in layers.items():
        geometries = []
        for feature in layer.iterfeatures(drop_id=True):
            arcs.append(feature["geometry"]["coordinates"][0])
            own = {"type": "Polygon", "arcs": [[len(arcs) - 1]]}
            geometries.append(own | {"properties": feature["properties"]})
        objects[name] = {"type": "GeometryCollection", "geometries": geometries}
    return json.dumps({"type": "Topology", "objects": objects, "arcs": arcs}).encode()


def netcdf(table, engine):
    grid = table.set_index(["region", "year"]).to_xarray()
    return written("a.nc", lambda path: grid.to_netcdf(path, engine=engine))


def csv(table):
    return table.to_csv(index=False).encode()


MAP_WRITERS = {
    "geojson": lambda layer: layer.to_json(drop_id=True).encode(),
    "topojson": lambda layer: topojson({"regions": layer}),
    "gpkg": lambda layer: written("a.gpkg", layer.to_file),
    "shp.zip": lambda layer: zipped(files_of("a.shp", layer.to_file)),
}
WRITERS = {
    "csv": csv,
    "csv.gz": lambda table: gzip.compress(csv(table), mtime=0),
    "csv.bz2": lambda table: bz2.compress(csv(table)),
    "csv.xz": lambda table: lzma.compress(csv(table)),
    "zip": lambda table: zipped({"README.txt": "About", "data/a.csv": csv(table)}),
    "tar": lambda table: tarred({"README.txt": b"About", "data/a.csv": csv(table)}),
    **{
        suffix: lambda table, suffix=suffix: workbook({"Data": rows_of(table)}, suffix)
        for suffix in ("xlsx", "xls", "ods")
    },
    "parquet": lambda table: table.to_parquet(),
    "dta": lambda table: written(
        "a.dta", lambda path: table.to_stata(path, write_index=False, version=118)
    ),
    "nc3": lambda table: netcdf(table, "scipy"),
    "nc4": lambda table: netcdf(table, "h5netcdf"),
    **{name: lambda table, w=write: w(mapped(table)) for name, write in MAP_WRITERS.items()},
}


@cache
def sample(suffix):
    return WRITERS[suffix](TABLE)


#: The path 1 - 2 - 3, and the island 4.
NEIGHBOURS = {
    "a.gal": "0 4 map ID\n1 1\n2\n2 2\n1 3\n3 1\n2\n4 0\n\n",
    "a.graph": "4 # regions\n1 1 2 # north\n2 2 1 3\n3 1 2\n4 0\n",
    "a.gwt": "0 4 map ID\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n",
    "bugs.txt": "list( num = c(1, 2, 1, 0\n),\nadj = c(\n2,\n1, 3,\n2\n\n),\nsumNumNeigh = 4)\n",
    "a.mtx": "%%MatrixMarket matrix coordinate real general\n4 4 4\n1 2 1\n2 1 1\n2 3 1\n3 2 1\n",
    "census_2010.txt": (
        '"Ash County, AL"\t00001\t"Ash County, AL"\t00001\n\t\t"Doña County, AL"\t00002\n'
        '"Doña County, AL"\t00002\t"Ash County, AL"\t00001\n\t\t"Doña County, AL"\t00002\n'
        '\t\t"Elm County, AL"\t00003\n\t00003\t"Doña County, AL"\t00002\n'
        '"Isle County, AL"\t00004\t"Isle County, AL"\t00004\n'
    ),
    "census_2025.txt": (
        "County Name|County GEOID|Neighbor Name|Neighbor GEOID|Length\n"
        "Ash County, AL|00001|Doña County, AL|00002|120\n"
        "Doña County, AL|00002|Ash County, AL|00001|120\n"
        "Doña County, AL|00002|Elm County, AL|00003|75\n"
        "Elm County, AL|00003|Doña County, AL|00002|75\n"
        "Isle County, AL|00004|||\n"
    ),
}
