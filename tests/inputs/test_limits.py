"""Input that is too large, too deep or damaged ends in an InputError, and runs no code."""

import gzip
import json
import warnings
from contextlib import suppress

import h5py
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stzoo
from stzoo import File, InputError, InputWarning
from stzoo.cli.spec import read_spec
from stzoo.inputs import limits
from stzoo.inputs.files import read_bytes
from stzoo.inputs.graphs import read_graph
from stzoo.priors.forms import from_any
from tests.conftest import ROOT

STORED = ROOT / "tests" / "stored"


def test_a_large_file_is_refused_unread(tmp_path):
    with (tmp_path / "vast.csv").open("wb") as sparse:
        sparse.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(InputError, match="more than 500 MB"):
        stzoo.TFR(tmp_path / "vast.csv")


def test_a_small_file_that_unpacks_past_the_limit(tmp_path):
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"0" * 5_000_000))
    with pytest.raises(InputError, match="more than 2 MB"):
        read_bytes(File(tmp_path / "a.gz"), 2_000_000)


def test_labels_that_span_a_vast_grid():
    diagonal = pd.DataFrame({"region": range(11_000), "year": range(11_000), "value": 1.0})
    edges = pd.DataFrame({"source": range(10_999), "target": range(1, 11_000)})
    with pytest.raises(InputError, match="121,000,000 cells"):
        stzoo.STM(diagonal, edges, group=None, value="value")


@pytest.mark.parametrize("depth", [20, 5000])
def test_endless_nesting(tmp_path, depth):
    nested = 1
    for _ in range(depth):
        nested = {"dist": "Normal", "kwargs": {"mu": nested}}
    for prior in ("Normal(mu=" * depth + "1" + ")" * depth, nested):
        with pytest.raises(InputError):
            from_any(prior)
    (tmp_path / "spec.toml").write_text("model = " + "[" * depth + "]" * depth)
    with pytest.raises(InputError):
        read_spec(tmp_path / "spec.toml")


def code_that_writes(path):
    return [
        f"__import__('pathlib').Path({str(path)!r}).touch()",
        f"Normal(mu=open({str(path)!r}, 'w'))",
        {"dist": "Normal", "kwargs": {}, "transform": "os.system"},
        {"class": "pathlib.Path", "data": str(path)},
    ]


def test_a_prior_runs_no_code_in_a_spec_or_a_stored_fit(tmp_path):
    proof, path = tmp_path / "ran", tmp_path / "fit.nc"
    for prior in code_that_writes(proof):
        with pytest.raises(InputError):
            from_any(prior)
        path.write_bytes(next(STORED.glob("*stm*")).read_bytes())
        with h5py.File(path, "r+") as file:
            stored = file["constant_data/declaration"]
            declaration = json.loads(stored[0])
            declaration["priors"]["tau2"] = prior
            stored[0] = json.dumps(declaration)
        with pytest.raises(InputError, match="tau2"):
            stzoo.model_of(stzoo.load(path))
    assert not proof.exists()


def test_a_stored_fit_cannot_reach_other_files_or_declare_a_vast_array(tmp_path):
    source, path = next(STORED.glob("*stm*")), tmp_path / "fit.nc"
    with h5py.File(path, "w") as file:
        file["posterior"] = h5py.ExternalLink(str(source), "/posterior")
    with pytest.raises(InputError, match="is a link"):
        stzoo.load(path)
    with h5py.File(path, "w") as file:
        file.create_dataset("posterior/x", (10**7, 10**7), float, chunks=(9, 9))
    with pytest.raises(InputError, match="of memory"):
        stzoo.load(path)


SEEDS = {
    "prior": "TruncatedNormal(mu=[1, -2.5e0], sigma=HalfNormal(sigma=1), lower=0, transform='exp')",
    "g.graph": "3\n1 1 2\n2 2 1 3\n3 1 2\n",
    "g.gal": "0 3 map id\n1 1\n2\n2 2\n1 3\n3 1\n2\n",
    "edges.csv": "source,target,weight\n1,2,0.5\n2,3,1\n",
    "matrix.csv": ",1,2,3\n1,0,1,0\n2,1,0,1\n3,0,1,0\n",
    "bulk.tsv": "freq,unit,geo\\TIME_PERIOD\t2019 \t2020 \nA,NR,AT\t1.5 bu\t: c\nA,NR,AT1\t0 \t:\n",
    "sdmx.csv": "unit,geo,TIME_PERIOD,OBS_VALUE,OBS_FLAG\nNR,AT,2019,1.5,e\nNR,AT,2020,,\n",
    "sheet.csv": "Unit of measure,Number\n\nTIME,2019,,2020,\nGEO (Codes),,,,\nAT,1.5,b,:,\n",
}
PIECES = [*"\n\t ,;:\\\"'()[]=-.0123\0é²٣", "1e999", "9" * 5000, "nan", "geo", "None", "\r", "**"]


@st.composite
def damaged(draw, text):
    for _ in range(draw(st.integers(1, 4))):
        at, cut = draw(st.integers(0, len(text))), draw(st.sampled_from([0, 1, 1, 3, 12, 999]))
        text = (
            text[:at]
            + draw(st.sampled_from([*PIECES, "", text[at : at + 9] * 2]))
            + text[at + cut :]
        )
    return text


def parse(name, text, folder):
    if name == "prior":
        return from_any(text)
    (path := folder / name).write_text(text, "utf-8")
    if name.startswith(("g.", "edges", "matrix")):
        return read_graph(path, [1, 2], "region")
    return stzoo.read_eurostat(path)


@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=250)
@given(data=st.data())
def test_damage_ends_in_success_or_an_input_error(tmp_path_factory, name, data):
    folder = tmp_path_factory.getbasetemp()
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        assert parse(name, data.draw(damaged(SEEDS[name])), folder) is not None


@pytest.mark.parametrize("name", SEEDS)
def test_what_is_damaged_was_sound(tmp_path, name):
    assert parse(name, SEEDS[name], tmp_path) is not None
