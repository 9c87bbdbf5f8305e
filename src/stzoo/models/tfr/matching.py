"""Find a fit's countries in another table, by their labels or by any code that the data had."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from stzoo.errors import InputError, listing, unknown
from stzoo.inputs.marks import is_missing
from stzoo.inputs.rows import fold
from stzoo.inputs.table import Label, Table, label_text

NAME_COLUMNS = (
    *("country", "name", "country name", "location", "entity"),
    "Region, subregion, country or area",
)
CODE_COLUMNS = (
    *("country_code", "LocID", "location code", "code"),
    *("iso3", "iso3c", "iso3_code", "iso_code", "ISO3 Alpha-code"),
)
NOWHERE = -1

#: The other codes and names of each country, by the text of its label.
Aliases = Mapping[str, Sequence[str]]


def texts_of(table: Table, column: Any) -> list[str]:
    """A column that may have blanks. Text is never taken for one, since "NA" is Namibia."""
    text_of = cache(label_text)
    return [
        text_of(cell) if isinstance(cell, str) else "" if is_missing(cell) else label_text(cell)
        for cell in table.frame[column].tolist()
    ]


def country_columns(table: Table, *first: str, but: Any = None) -> list[Any]:
    """Those that name a row's country, the most telling first."""
    found = map(table.find, (*first, NAME_COLUMNS[0], *CODE_COLUMNS, *NAME_COLUMNS[1:]))
    return [column for column in dict.fromkeys(found) if column not in (None, but)]


def aliases_of(table: Table, labels: Sequence[Label]) -> dict[str, list[str]]:
    """The cells of the table's other columns of countries that belong to one label alone."""
    own = [str(label) for label in labels]
    pairs = {
        pair
        for column in country_columns(table)
        for pair in zip(texts_of(table, column), own, strict=True)
    }
    owners = pd.DataFrame(sorted(pairs), columns=["alias", "label"])
    owners = owners.drop_duplicates("alias", keep=False)
    owners = owners[~owners["alias"].isin(["", *set(own)])]
    return {str(label): rows["alias"].tolist() for label, rows in owners.groupby("label")}


def _loosely(text: str) -> str:
    """A numeric code may have been saved as 004 or as 4.0."""
    try:
        return f"{float(text):.17g}" if any(map(str.isdigit, text)) else fold(text)
    except ValueError:
        return fold(text)


class Directory:
    """Some countries, under every name that they have. A label outranks another's code."""

    def __init__(self, countries: Sequence[Label], aliases: Aliases) -> None:
        self.countries = list(countries)
        labels = {str(label): row for row, label in enumerate(countries)}
        self._exact = {x: row for label, row in labels.items() for x in aliases.get(label, ())}
        self._exact |= labels
        self._loose: dict[str, int] = {}
        for name, row in self._exact.items():
            is_shared = self._loose.setdefault(_loosely(name), row) != row
            self._loose[_loosely(name)] = NOWHERE if is_shared or not _loosely(name) else row

    def rows(self, names: Iterable[Any]) -> np.ndarray:
        """The position of each, or NOWHERE."""

        @cache
        def row_of(text: str) -> int:
            return self._exact.get(text, self._loose.get(_loosely(text), NOWHERE))

        return np.array([row_of(label_text(name)) for name in names], dtype=int)

    def require(self, names: Any) -> np.ndarray:
        """The position of one country, or of each of several, which must all be there."""
        names = [names] if pd.api.types.is_scalar(names) else list(names)
        rows = self.rows(names)
        for position in np.flatnonzero(rows == NOWHERE):
            raise unknown("country", names[position], self.countries)
        return rows

    def match(self, table: Table, columns: Sequence[Any], what: str) -> np.ndarray:
        """Each row's country by the first of `columns` that knows it. Some row must have one."""
        if not columns:
            cure = "Name each row's country in a column 'country' or 'country_code'."
            raise unknown(f"column in {what}", "country", table.frame.columns, cure)
        rows = np.full(len(table.frame), NOWHERE)
        for column in columns:
            rows = np.where(rows == NOWHERE, self.rows(texts_of(table, column)), rows)
        if (rows == NOWHERE).all():
            given = dict.fromkeys(texts_of(table, columns[0]))
            raise InputError(
                f"No country of {what} matches the model's: it has {listing(given, 3)}, and the "
                f"model has {listing(self.countries, 3)}. Use the same names, or give both the "
                "rates and this table a column 'country_code'."
            )
        return rows
