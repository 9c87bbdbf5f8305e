"""A file's bytes and text, however they were packed and encoded."""

import codecs
import gzip
import io
import os
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from pathlib import Path, PurePath

from stzoo.errors import InputError, listing
from stzoo.inputs.limits import MOST_BYTES, check_bytes

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_ZIP = b"PK\x03\x04"
#: What the zipfile module raises for a damaged, locked or unusual archive.
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError, ValueError)


@dataclass(frozen=True)
class File:
    """A path, with what its content leaves open. It goes wherever a path does.

    Parameters
    ----------
    decimal : "." or ","
        The decimal mark, for a column such as ``1,234`` that does not show it.
    dayfirst : bool
        Whether ``03/04/2020`` is in April.
    encoding : str
        Of text that is not Unicode. The default is Windows-1252.
    sheet : str
        A workbook's sheet, or a GeoPackage's layer.
    missing : text or a list of texts
        Further spellings of a missing value, such as ``"-9999"``.
    """

    path: str | os.PathLike[str]
    _: KW_ONLY
    decimal: str | None = None
    dayfirst: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    missing: str | float | Sequence[str | float] = ()

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise InputError(f"File takes a path, not {type(self.path).__name__}.")
        if self.decimal not in (None, ".", ","):
            raise InputError(f"decimal must be '.' or ',', not {self.decimal!r}.")
        if self.dayfirst not in (None, True, False):
            raise InputError(f"dayfirst must be True or False, not {self.dayfirst!r}.")
        try:
            "a".encode(self.encoding or "ascii")
        except (LookupError, TypeError, ValueError):
            raise InputError(f"There is no encoding {self.encoding!r}. Try 'cp1250'.") from None

    def __fspath__(self) -> str:
        return os.path.expanduser(self.path)  # noqa: PTH111  (Path's raises for an unknown user)

    def __str__(self) -> str:
        return os.fspath(self.path)


def as_file(source: str | os.PathLike[str]) -> File:
    return source if isinstance(source, File) else File(source)


def how_to_say(option: str, value: object, flag: str) -> str:
    """The words of an error that give the option which settles it."""
    return f"stzoo.File(path, {option}={value!r}), or {flag} on the command line"


def read_bytes(file: File, most: int = MOST_BYTES) -> bytes:
    """Unpacked, if it is gzipped or the one file of a zip archive."""
    try:
        with Path(file).open("rb") as stream:
            check_bytes(os.fstat(stream.fileno()).st_size, file, most)
            content = _at_most(stream, file, most)
        if content.startswith(b"\x1f\x8b"):
            content = _at_most(gzip.GzipFile(fileobj=io.BytesIO(content)), file, most)
        return _unzipped(content, file, most) if content.startswith(_ZIP) else content
    except InputError:
        raise
    except zipfile.BadZipFile as error:
        raise InputError(f"Cannot read {str(file)!r} as xlsx or zip: {error}.") from None
    except ZIP_ERRORS as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {str(file)!r}: {reason}.") from None


def _at_most(stream: io.BufferedIOBase, file: File, most: int) -> bytes:
    content = io.BytesIO()
    while block := stream.read(1 << 20):
        check_bytes(content.tell() + content.write(block), file, most)
    return content.getvalue()


def _unzipped(content: bytes, file: File, most: int) -> bytes:
    """A workbook and a shapefile stay packed."""
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        check_bytes(sum(member.file_size for member in archive.infolist()), file, most)
        names = [x for x in archive.namelist() if not x.endswith("/") and "__MACOSX" not in x]
        if "[Content_Types].xml" in names or any(x.lower().endswith(".shp") for x in names):
            return content
        if "content.xml" in names:
            raise InputError(f"{str(file)!r} is an OpenDocument file. Save it as xlsx or CSV.")
        if len(names) != 1:
            raise InputError(f"{str(file)!r} holds {listing(names) or 'nothing'}. Unpack one file.")
        return archive.read(names[0])


def is_zipped(content: bytes) -> bool:
    return content.startswith(_ZIP)


def suffix_of(path: str | os.PathLike[str]) -> str:
    """In lower case, and apart from any ``.gz``."""
    return PurePath(os.fspath(path).lower().removesuffix(".gz")).suffix


def decode(content: bytes, file: File) -> str:
    """Text in the encoding that its mark names, else UTF-16, UTF-8 or the file's code page."""
    encodings = [encoding for mark, encoding in _MARKS if content.startswith(mark)][:1]
    if not encodings and b"\0" in (start := content[:200]):
        encodings = ["utf-16-be" if start[::2].count(0) > start[1::2].count(0) else "utf-16-le"]
    cure = how_to_say("encoding", "cp1250", "--encoding")
    for encoding in encodings or ["utf-8", file.encoding or "cp1252"]:
        try:
            text = content.decode(encoding)
        except UnicodeError as error:
            # Windows-1252 would garble the rest of a file that is mostly UTF-8.
            is_guess = encoding == "utf-8" and file.encoding is None
            if is_guess and not content.decode(errors="ignore").isascii():
                line = content.count(b"\n", 0, getattr(error, "start", 0)) + 1
                raise InputError(
                    f"{str(file)!r} mixes encodings: line {line} is not UTF-8 like the rest. "
                    f"Correct that line, or name the file's code page with {cure}."
                ) from None
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").rstrip("\x1a")
    raise InputError(
        f"{str(file)!r} is not text in UTF-8, UTF-16 or {file.encoding or 'Windows-1252'}. "
        f"Save it as CSV, or name its code page with {cure}."
    )


def read_text(file: File, most: int = MOST_BYTES) -> str:
    return decode(read_bytes(file, most), file)
