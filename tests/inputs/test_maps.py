"""Map files, the numbering of INLA's graphs, and the linking of islands."""

import json
import shutil

import geopandas
import networkx as nx
import pandas as pd
import pytest
import shapely

import stzoo
from stzoo import File, InputError, InputWarning
from stzoo.inputs.graphs import read_graph

pytestmark = pytest.mark.every_stack

# A row of three, an island near its east end, and a far pair.
PLACES = {"01": 0, "02": 1, "NA": 2, "isle": 3.5, "p": 9, "q": 10}
MAP = geopandas.GeoDataFrame(
    {"region": list(PLACES)},
    geometry=[shapely.box(x, 0, x + 1, 1) for x in PLACES.values()],
    crs=4326,
)
EDGES = [("01", "02"), ("02", "NA"), ("p", "q")]


def edges_of(source, in_data=("01",)):
    graph = read_graph(source, in_data, "region")
    return [(graph.regions[i], graph.regions[j]) for i, j in graph.edges]


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "MAP.GEOJSON"])
def test_map_files_keep_their_ids(tmp_path, name):
    MAP.to_file(tmp_path / name, driver="GeoJSON" if name.isupper() else None)
    assert edges_of(tmp_path / name) == EDGES


def test_a_shapefile_zipped_or_without_its_table(tmp_path):
    (tmp_path / "parts").mkdir()
    MAP.to_file(tmp_path / "parts/map.shp")
    assert edges_of(shutil.make_archive(tmp_path / "map", "zip", tmp_path, "parts")) == EDGES
    (tmp_path / "parts/map.dbf").unlink()
    with pytest.raises(InputError, match=r"needs its '\.dbf'"):
        edges_of(tmp_path / "parts/map.shp")


def test_layers_that_could_each_be_the_map_need_a_name(tmp_path):
    MAP.to_file(tmp_path / "map.gpkg", layer="all")
    MAP[:2].to_file(tmp_path / "map.gpkg", layer="west")
    with pytest.raises(InputError, match="--layer"):
        edges_of(tmp_path / "map.gpkg")
    assert edges_of(File(tmp_path / "map.gpkg", sheet="west")) == EDGES[:1]


@pytest.mark.parametrize("name", ["map.shp", "map.gpkg", "map.geojson"])
def test_a_file_that_names_other_files_never_reaches_gdal(tmp_path, name):
    MAP.to_file(tmp_path / "other.gpkg")
    source = f"<SrcDataSource>{tmp_path}/other.gpkg</SrcDataSource>"
    virtual = f'<OGRVRTDataSource><OGRVRTLayer name="other">{source}</OGRVRTLayer>'
    (tmp_path / name).write_text(virtual + "</OGRVRTDataSource>")
    with pytest.raises(InputError, match="as a map"):
        edges_of(tmp_path / name)


def test_json_that_is_no_map_or_nests_without_end(tmp_path):
    for text, message in ((json.dumps([1]), "not a GeoJSON"), ("[" * 100_000, "as a map")):
        (tmp_path / "map.json").write_text(text)
        with pytest.raises(InputError, match=message):
            edges_of(tmp_path / "map.json")


@pytest.mark.parametrize(("in_file", "in_data"), [(0, 0), (0, 1), (1, 1)])
def test_inla_graphs_count_from_zero_or_one(tmp_path, in_file, in_data):
    a, b, c = range(in_file, in_file + 3)
    (tmp_path / "g.graph").write_text(f"3\n{a} 1 {b}\n{b} 1 {a}\n{c} 0\n")
    assert edges_of(tmp_path / "g.graph", range(in_data, in_data + 3)) == [(in_data, in_data + 1)]


def test_a_numbering_that_the_data_leave_open_is_pointed_out(tmp_path):
    (tmp_path / "g.graph").write_text("3\n0 1 1\n1 1 0\n2 0\n")
    with pytest.warns(InputWarning, match="counts its regions from 0"):
        edges_of(tmp_path / "g.graph", [1, 2])


@pytest.mark.parametrize("header", ["", "one,other\n"])
def test_edges_under_other_headings_or_none(tmp_path, header):
    (tmp_path / "edges.csv").write_text(header + "".join(f"{a},{b}\n" for a, b in EDGES))
    assert edges_of(tmp_path / "edges.csv", [*PLACES.keys() - {"isle"}]) == EDGES


def test_islands_are_linked_only_when_asked():
    places = pd.DataFrame({"region": list(PLACES), "x": list(PLACES.values()), "y": 0})
    edges = pd.DataFrame(EDGES, columns=["source", "target"])
    for linked in (stzoo.link_islands(MAP), stzoo.link_islands(edges, places)):
        assert linked.graph["links"] == [("isle", "NA")]
        assert edges_of(linked) == sorted([*EDGES, ("NA", "isle")])
    whole = stzoo.link_islands(MAP, connect=True)
    assert nx.is_connected(whole)
    assert whole.has_edge("isle", "p")
    assert read_graph(whole, ["01"], "region").outlines is not None
    with pytest.raises(InputError, match="give a map, or coordinates"):
        stzoo.link_islands(edges)
