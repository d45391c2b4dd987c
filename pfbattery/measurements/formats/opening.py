"""Open any file: tell its format, unpack it, and turn a library's failure into a message."""

import gzip
import re
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import IO

from pfbattery.errors import InputError, quoted
from pfbattery.measurements.columns.table import Table
from pfbattery.measurements.formats import arbin, biologic, ivium, neware, parquet, text, workbook
from pfbattery.measurements.options import Options

MAX_BYTES = 4 * 10**9

type Reader = Callable[[Path, str, Options], Table]

_BINARY: dict[bytes, tuple[str, Reader]] = {
    rb"BIO-LOGIC MODULAR FILE(?![ ,;\t])": ("BioLogic .mpr file", biologic.read),
    rb"NEWARE(?![ ,;\t])": ("Neware .nda file", neware.read_nda),
    rb"....Standard (Jet|ACE) DB": ("Access database (Arbin .res)", arbin.read),
    rb"(?=.{0,64}\0\0).*?(Peaks=(true|false)|Method=\w+\r?\nTechnique=)": ("Ivium file", ivium.read),
    rb"PAR1(?![ ,;\t])": ("Parquet file", parquet.read),
    rb"\xd0\xcf\x11\xe0": ("Excel .xls workbook", workbook.read),
}
# Formats that are not read. They are named, so that nobody takes such a file for a damaged one.
_NOT_READ = {
    rb"\x89HDF\r\n": "an HDF5 file",
    rb"ARROW1": "an Arrow (Feather) file",
    rb"SQLite format 3": "an SQLite database",
    rb"7z\xbc\xaf|Rar!\x1a|\xfd7zXZ|BZh\d1AY": "an archive that is neither zip nor gzip",
    rb'\{\s*"Type":\s*"PalmSens': "a PalmSens session",
    rb"VERSION\d+\.\d+\s+\d+\s": "a .dfr file of Autolab's FRA",
    rb"<\?xml": "an XML document",
    rb'(\{\s*"|\[\s*[\[{]).*[\]}]\s*$': "a JSON document",
}
_ENDS = 256  # bytes at each end of a file by which its format is told


def open_table(path: Path, options: Options) -> Table:
    try:
        if path.exists() and not path.is_file():
            raise InputError(f"{path}: not an ordinary file. Save the data to one.")
        _check_size(path.stat().st_size, str(path))
        return _read(path, str(path), options, packed=False)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror or error}. Check the path.") from None


def _read(path: Path, source: str, options: Options, *, packed: bool) -> Table:
    with path.open("rb") as file:
        start = file.read(_ENDS)
        file.seek(max(len(start), path.stat().st_size - _ENDS))
        end = file.read()
    if not start:
        raise InputError(f"{source}: the file is empty. Export or copy it again.")
    for mark, (name, reader) in _BINARY.items():
        if re.match(mark, start, re.DOTALL):
            with _damage(source, name):
                return reader(path, source, options)
    if start.startswith(b"PK\x03\x04"):
        with _damage(source, "zip archive (.xlsx, .ndax or .zip)"), zipfile.ZipFile(path) as archive:
            _check_size(sum(member.file_size for member in archive.infolist()), source)
            names = [name for name in archive.namelist() if not name.endswith("/") and "__MACOSX" not in name]
            if "data.ndc" in names:
                return neware.read_ndax(path, source, options)
            if "[Content_Types].xml" in names or "content.xml" in names:
                return workbook.read(path, source, options)
            if len(names) != 1:
                raise InputError(f"{source}: an archive of {len(names)} files. Unpack it, and name those to read.")
            return _unpacked(archive.open(names[0]), source, options, packed=packed)
    if start.startswith(b"\x1f\x8b"):
        with _damage(source, "gzip file"):
            return _unpacked(gzip.open(path), source, options, packed=packed)
    # As ASCII, whatever the encoding: without UTF-16's zeros and without byte order marks.
    ends = re.sub(rb"\0|\xef\xbb\xbf|\xff\xfe|\xfe\xff", b"", start + end)
    for mark, name in _NOT_READ.items():
        if re.match(mark, ends, re.DOTALL):
            raise InputError(f"{source}: {name}, which pfbattery does not read. Save the data as a plain CSV file.")
    return text.read(path, source, options)


def _unpacked(stream: IO[bytes] | gzip.GzipFile, source: str, options: Options, *, packed: bool) -> Table:
    with stream, TemporaryDirectory() as folder:
        if packed:
            raise InputError(f"{source}: an archive within an archive. Unpack it.")
        path = Path(folder) / "unpacked"
        with path.open("wb") as file:
            while data := stream.read(2**20):
                _check_size(file.tell() + len(data), source)
                file.write(data)
        return _read(path, source, options, packed=True)


def _check_size(size: int, source: str) -> None:
    if size > MAX_BYTES:
        raise InputError(f"{source}: larger than the limit of {MAX_BYTES / 1e9:g} GB, unpacked. Export it in parts.")


@contextmanager
def _damage(source: str, name: str) -> Iterator[None]:
    try:
        yield
    except (InputError, KeyboardInterrupt, SystemExit, MemoryError):
        raise
    except BaseException as error:  # The libraries raise anything on bad bytes, and a Rust panic is no Exception.
        raise InputError(
            f"{source}: this {name} is cut short, damaged or of an unknown version ({quoted(str(error))}). "
            "Copy it again, or export it as text."
        ) from None
