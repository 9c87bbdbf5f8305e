"""Seeded damage to a file of each format ends in a reading or an InputError."""

import random
import warnings
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import stzoo
from stzoo import InputError, InputWarning
from stzoo.inputs.graphs import read_graph
from stzoo.priors.forms import from_any
from tests.inputs import samples

SEEDS = {
    "prior": "TruncatedNormal(mu=[1, -2.5e0], sigma=HalfNormal(sigma=1), lower=0, transform='exp')",
    **{f"g.{name}": text for name, text in samples.NEIGHBOURS.items()},
    "office.csv": (
        'Title\ngeo,2019,,2020,\n,value,flag,value,flag\nAT,1,b,-,\n#x\nBE,(D),,"2,5",e\n'
        '\nNotes\n"One, two\nthree"\n-,Zero\n'
    ),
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
    if name == "office.csv":
        return stzoo.read_table(path), stzoo.Imputation(path, parents={})
    return stzoo.read_eurostat(path)


@pytest.mark.parametrize("name", SEEDS)
@settings(max_examples=150)
@given(data=st.data())
def test_damage_ends_in_success_or_an_input_error(tmp_path_factory, name, data):
    folder = tmp_path_factory.getbasetemp()
    with warnings.catch_warnings(), suppress(InputError):
        warnings.simplefilter("ignore", InputWarning)
        assert parse(name, data.draw(damaged(SEEDS[name])), folder) is not None


@pytest.mark.filterwarnings("ignore::stzoo.errors.InputWarning")
@pytest.mark.parametrize("name", SEEDS)
def test_what_is_damaged_was_sound(tmp_path, name):
    assert parse(name, SEEDS[name], tmp_path) is not None


def with_bytes_damaged(content, rng):
    """A checksum would catch all damage to a zip archive, so most is done to a part inside."""
    if content.startswith(b"PK") and rng.random() < 0.8:
        parts = samples.unzipped(content)
        name = rng.choices(list(parts), [len(part) ** 0.5 for part in parts.values()])[0]
        return samples.zipped(parts | {name: with_bytes_damaged(parts[name], rng)})
    content = bytearray(content)
    used = [at for at in range(len(content)) if any(content[max(0, at - 4) : at + 1])] or [0]
    for at in rng.choices(used, k=rng.randint(1, 4)):
        new = rng.choice([b"\0", b"\xff", b"\xff\xff\xff\x7f", b"9", b"-", rng.randbytes(1)])
        cut = rng.choices([len(new), 0, 9, len(content)], [20, 1, 1, 1])[0]
        content[at : at + cut] = new
    return bytes(content)


def read_every_way(path, is_map):
    """How many of the ways gave a reading."""
    ways = [lambda: stzoo.Imputation(path, "region", "year", parents={})]
    ways += [lambda: read_graph(path, ["01"], "region")] * is_map
    readings = 0
    for way in ways:
        with warnings.catch_warnings(), suppress(InputError):
            warnings.simplefilter("ignore", InputWarning)
            readings += way() is not None
    return readings


@pytest.mark.parametrize("suffix", samples.WRITERS)
def test_damage_to_the_bytes_of_every_format(tmp_path, suffix):
    rng, is_map, readings = random.Random(suffix), suffix in samples.MAP_WRITERS, []
    for number in range(25):
        content = samples.sample(suffix)
        (tmp_path / "a").write_bytes(with_bytes_damaged(content, rng) if number else content)
        readings.append(read_every_way(tmp_path / "a", is_map))
    assert readings[0] == 1 + is_map > min(readings)


def test_a_netcdf_file_on_which_hdf5_would_loop_for_ever(tmp_path):
    """The first object of its global heap becomes free space of no length."""
    content = samples.sample("nc4")
    at = content.index(b"GCOL") + 16
    (tmp_path / "a").write_bytes(content[:at] + bytes(16) + content[at + 16 :])
    with pytest.raises(InputError, match="netCDF: it is damaged"):
        stzoo.read_table(tmp_path / "a")
