"""The arrays of an XDMF file, wherever it keeps them."""

import math
import re
from contextlib import suppress
from pathlib import Path
from xml.etree.ElementTree import Element, parse

from mpi4py import MPI

import h5py
import numpy as np

from pfbattery.errors import InputError, quoted
from pfbattery.parallel.spread import share

NUMBER_TYPES = {"float": "f", "int": "i", "uint": "u", "char": "i", "uchar": "u"}
REMEDY = "Write the mesh with meshio or DOLFINx."


def setting(element: Element, *names: str, default: str = "") -> str:
    """In lower case. Versions 2 and 3 of the format have different names for some."""
    return next((element.attrib[name] for name in names if name in element.attrib), default).lower()


def size(item: Element) -> int:
    return math.prod(int(n) for n in item.attrib["Dimensions"].split())


class Document:
    def __init__(self, path: Path, max_values: int) -> None:
        self.root, self._folder, self._max_values = parse(path).getroot(), path.parent, max_values
        if any(element.tag.endswith("}include") and element.get("href") for element in self.root.iter()):
            raise InputError(f"includes another file with xi:include, which is not read. {REMEDY}")

    def children(self, parent: Element, tag: str) -> list[Element]:
        """With each reference replaced by what it refers to."""
        found = []
        for child in parent.findall(tag):
            if reference := child.get("Reference"):
                path = (child.text or "").strip() if reference == "XML" else reference
                if (target := self.find(path)) is None:
                    raise ValueError(f"nothing is at {path}")
                child = target
            found.append(child)
        return found

    def find(self, path: str) -> Element | None:
        return self.root.find(re.sub(r"^(/Xdmf|(?=//))", ".", path))

    def rows(self, item: Element, width: int, comm: MPI.Comm) -> np.ndarray:
        """This rank's share of a DataItem, in rows of `width`."""
        if (count := size(item)) > self._max_values:
            raise InputError("too large for the limit on unknowns. Use a coarser mesh, or more ranks.")
        if count % width:
            raise ValueError(f"{count} numbers make no rows of {width}")
        own, text = share(comm, count // width), (item.text or "").strip()
        kind, storage = setting(item, "ItemType", default="uniform"), setting(item, "Format", default="xml")
        if kind == "hyperslab":
            values = self._hyperslab(item)
        elif kind != "uniform" or setting(item, "Compression", default="raw") != "raw":
            raise InputError(f"has a DataItem that is computed or compressed, which is not read. {REMEDY}")
        elif storage == "xml":
            values = np.array(text.split(), float)
        elif storage == "binary":
            values = np.memmap(self._beside(text), _number_type(item), "r", int(item.get("Seek", 0)), (count,))
        elif storage in ("hdf", "hdf5", "h5"):
            return self._hdf(text, count, width, own)
        else:
            raise InputError(f"has data in the format {quoted(item.get('Format'))}, which is not read. {REMEDY}")
        return np.array(values.reshape(count // width, width)[own])

    def holds_integers(self, item: Element) -> bool:
        """DOLFINx declares no type for its tags, so then the data tell."""
        if setting(item, "NumberType", "DataType"):
            return is_whole(item)
        if setting(item, "Format", default="xml") == "xml":
            return bool(re.fullmatch(r"[-\d\s]+", item.text or ""))
        name, _, dataset = (item.text or "").strip().rpartition(":")
        with suppress(OSError, KeyError), self._beside(name).open("rb") as file, h5py.File(file) as store:
            return store[dataset].dtype.kind in "iu"
        return False

    def _hdf(self, text: str, count: int, width: int, own: slice) -> np.ndarray:
        name, _, dataset = text.rpartition(":")
        with self._beside(name).open("rb") as file, h5py.File(file) as store:
            if (stored := store[dataset]).size != count:
                raise ValueError(f"{dataset} is not of the stated size")
            if stored.shape == (count,):
                return stored[own.start * width : own.stop * width].reshape(-1, width)
            return stored[own] if stored.shape == (count // width, width) else stored[()].reshape(-1, width)[own]

    def _hyperslab(self, item: Element) -> np.ndarray:
        choice, source = self.children(item, "DataItem")
        whole = self.rows(source, 1, MPI.COMM_SELF).reshape([int(n) for n in source.attrib["Dimensions"].split()])
        ranges = self.rows(choice, 1, MPI.COMM_SELF).astype(int).reshape(3, -1).T
        return whole[tuple(slice(start, start + stride * count, stride) for start, stride, count in ranges)]

    def _beside(self, name: str) -> Path:
        """meshio names a binary file by the path that it was given, which need not hold from the file's folder."""
        stated, beside = self._folder / name, self._folder / re.split(r"[/\\]", name)[-1]
        return beside if beside.is_file() and not stated.is_file() else stated


def is_whole(item: Element) -> bool:
    """Whether it is declared to hold whole numbers."""
    return setting(item, "NumberType", "DataType", default="float") != "float"


def _number_type(item: Element) -> str:
    kind = setting(item, "NumberType", "DataType", default="float")
    order = {"big": ">", "little": "<"}.get(setting(item, "Endian"), "=")
    return f"{order}{NUMBER_TYPES[kind]}{1 if kind.endswith('char') else int(item.get('Precision', 4))}"
