"""Which places in a download are groups of countries, such as "World" or "High income"."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stzoo.inputs.rows import fold
from stzoo.inputs.table import Label, Table
from stzoo.models.tfr.matching import CODE_COLUMNS, NAME_COLUMNS, texts_of

_UN_COUNTRY = {"LocTypeName": "Country/Area", "Type": "Country/Area", "LocTypeID": "4"}
_UN_COUNTRY |= {"location_type": "4"}
_FIRST_UN_AGGREGATE = 900
_OF_THE_WORLD_BANK = re.compile(
    "AF[EW]|ARB|CAA|CEB|CSS|EA[PRS]|EC[AS]|EMU|EUU|FCS|HIC|HPC|IB[DT]|ID[ABX]|INX|LAC|LCN|L[DIM]C"
    "|LMY|LTE|MEA|MIC|MNA|NAC|NOC|OE[CD]|OSS|PRE|PS[ST]|SAS|SS[AFT]|T(EA|EC|LA|MN|SA|SS)|UMC|WLD"
)
# Our World in Data also gives such codes to Kosovo and to states that no longer exist.
_OF_OUR_WORLD = re.compile(r"OWID_(WRL|AFR|ASI|EUR|EUN|EU27|[NS]AM|OCE|[HL]IC|[LU]MC)|(UN|WB)_\w+")

_TELLING = re.compile(
    r"\b(world|countries|income|small states|developed|developing|demographic dividend|oecd|ida"
    r"|ibrd|european union|euro area|baltics|conflict affected|not classified|un$|sdg$|wb$|who$)\b"
)
_CONTINENT = r"africa|asia|europe|americas?|oceania|melanesia|polynesia|middle east|new zealand"
_GEOGRAPHIC = re.compile(
    rf"(({_CONTINENT}|(north|south|east|west)(ern)?|central|middle|sub saharan|latin|pacific"
    r"|caribbean|australia|excluding|and|the)( |$))+"
)
_COUNTRIES = ("south africa", "new zealand", "america")
# Each is also a country, or a region of one, so it counts only beside a neighbouring group.
_BESIDE = {"micronesia": "polynesia", "caribbean": "central america"}


def find_aggregates(table: Table, labels: Sequence[Label]) -> tuple[np.ndarray, str]:
    """Whether each row is of an aggregate, and the evidence in words."""
    for name, of_a_country in _UN_COUNTRY.items():
        if (column := table.find(name)) is not None:
            kinds = np.array([fold(text) for text in texts_of(table, column)])
            if fold(of_a_country) in kinds:
                return kinds != fold(of_a_country), f"the column {str(column)!r}"
    own = [str(label) for label in labels]
    names, codes = (
        [own, *(texts_of(table, x) for x in map(table.find, columns) if x is not None)]
        for columns in (NAME_COLUMNS, CODE_COLUMNS)
    )
    named = np.any([named_like_groups(texts) for texts in names], axis=0)
    coded = np.any([_by_code(texts, named) for texts in codes], axis=0)
    # Only the UN's files have these columns, so there a code needs no name to confirm it.
    for name, mark in (("LocID", "LocID"), ("country_code", "last.observed")):
        if (column := table.find(name)) is not None and table.find(mark) is not None:
            coded |= _has_a_high_number(texts_of(table, column))
    if table.find("Entity") is not None and (column := table.find("Code")) is not None:
        is_blank = np.array(texts_of(table, column)) == ""
        coded |= is_blank & ~is_blank.all()
    return named | coded, "their codes" if (coded >= named).all() else "their names and codes"


def named_like_groups(texts: Sequence[str]) -> np.ndarray:
    words = {text: " ".join(re.findall(r"[^\W_]+", text.casefold())) for text in set(texts)}
    present = set(words.values())

    def is_group(name: str) -> bool:
        if name in _BESIDE:
            return _BESIDE[name] in present
        is_geographic = _GEOGRAPHIC.fullmatch(name) and re.search(_CONTINENT, name)
        return bool(_TELLING.search(name) or (is_geographic and name not in _COUNTRIES))

    return np.isin(texts, [text for text, name in words.items() if is_group(name)])


def _has_a_high_number(codes: Sequence[str]) -> np.ndarray:
    numbers = pd.to_numeric(pd.Series(codes, dtype=object), errors="coerce")
    return np.asarray(numbers.to_numpy(float) >= _FIRST_UN_AGGREGATE)


def _by_code(codes: Sequence[str], named: np.ndarray) -> np.ndarray:
    """A district may have any code, so a publisher's list counts only if the table bears it out."""
    distinct = set(codes)
    found = np.isin(codes, list(filter(_OF_OUR_WORLD.fullmatch, distinct)))
    listed = np.isin(codes, list(filter(_OF_THE_WORLD_BANK.fullmatch, distinct)))
    if (listed & named).any() or distinct & {"WLD", "HIC", "LIC"}:
        found |= listed
    high = _has_a_high_number(codes)
    if (high & named).any() and not high.all():
        found |= high
    return np.asarray(found)
