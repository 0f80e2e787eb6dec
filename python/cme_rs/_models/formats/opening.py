"""From a path to text or a table: compression, archives and encodings, within limits on size."""

import bz2
import gzip
import io
import lzma
import os
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable
from functools import partial, reduce
from pathlib import Path
from typing import Any, BinaryIO

import polars as pl

from cme_rs._models.formats.source import USE_A_TABLE, Options, Source
from cme_rs._models.formats.table import columns_of
from cme_rs._output import atomic
from cme_rs._runtime import limits, memory

COMPRESSORS: dict[str, Callable[[BinaryIO], Any]] = {
    ".gz": lambda file: gzip.GzipFile("", "wb", 6, file, mtime=0),
    ".xz": partial(lzma.LZMAFile, mode="wb"),
    ".bz2": partial(bz2.BZ2File, mode="wb"),
}
_DECOMPRESSORS: dict[bytes, Callable[[BinaryIO], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"\xfd7zXZ\x00": lzma.open,
    rb"BZh[1-9](1AY|\x17rE)": bz2.open,
}
_ZIP, _TAR = rb"PK\x03\x04[\x0a-\x3f]\x00|PK\x05\x06\x00", rb"(?s).{257}ustar(\x00|  \x00)"
# zipfile raises RuntimeError for a password, or for a method that it lacks.
_DAMAGE = (EOFError, OSError, RuntimeError, lzma.LZMAError, zlib.error)
# The least memory that each byte of a file takes, once it is text and cells.
_BYTES_PER_BYTE = 8


def opened(path: atomic.PathLike, options: Options) -> Source:
    from bs4 import UnicodeDammit

    data, suffix = _unpacked(name := os.fspath(atomic.checked(path)))
    if not data:
        raise ValueError(f"{name}: the file is empty; export or copy it again")
    # Text may start with these letters too, but holds no byte 0.
    if data.startswith(b"PAR1") and b"\0" in data:
        return Source(name, options, frame=columns_of(_parquet(name, data)), unit="row")
    text = UnicodeDammit(data, user_encodings=["utf-8", "cp1252"]).unicode_markup or ""
    if "\0" in text:
        raise ValueError(f"{name}: this is binary data; save it as UTF-8 text, or {USE_A_TABLE}")
    if "\r" in text:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return Source(name, options, text.replace("\ufeff", "").removesuffix("\x1a"), suffix)


def _parquet(name: str, data: bytes) -> pl.DataFrame:
    from arro3.io import read_parquet

    batches, size = [], 0
    try:
        for batch in read_parquet(io.BytesIO(data), batch_size=2**16):
            _require_size(name, size := size + batch.nbytes, limits.MAX_DECOMPRESSED_BYTES)
            batches.append(pl.DataFrame(batch))
    except BaseException as error:  # arro3 may panic at damage, which is no Exception.
        if name in str(error) or isinstance(error, KeyboardInterrupt | SystemExit):
            raise
        cause = f"the Parquet file is cut off or damaged ({error!s:.200}); copy it again"
        raise ValueError(f"{name}: {cause}") from None
    return reduce(pl.DataFrame.vstack, batches, pl.DataFrame())


def _unpacked(name: str) -> tuple[bytes, str]:
    """A file's content out of any compression or archive, and that content's suffix."""
    with atomic.reading(inner := name) as file:
        _require_size(name, size := os.fstat(file.fileno()).st_size, limits.MAX_FILE_BYTES)
        # A pipe has no size.
        data = file.read() if size else _content(name, file, limits.MAX_FILE_BYTES)
    # Enough for a compressed file in a compressed archive. An archive can hold itself.
    for _ in range(3):
        unpack = next((f for magic, f in _DECOMPRESSORS.items() if re.match(magic, data)), None)
        try:
            if unpack:
                stream = unpack(io.BytesIO(data))
            elif re.match(_ZIP, data) or re.match(_TAR, data):
                inner, stream = _only_member(name, data)
            else:
                break
            data = _content(name, stream, limits.MAX_DECOMPRESSED_BYTES)
        except (*_DAMAGE, tarfile.TarError, zipfile.BadZipFile) as error:
            cause = f"the file is cut off, damaged or locked ({error!s:.200})"
            raise ValueError(f"{name}: {cause}; copy it again, or unpack it") from None
    return data, suffix_of(inner)


def suffix_of(name: str) -> str:
    """The ending of the name, in lower case and before any compression."""
    return Path(re.sub(r"\.(gz|xz|bz2)$", "", name.lower())).suffix


def _only_member(name: str, data: bytes) -> tuple[str, Any]:
    """The name and the stream of the one file in an archive. Nothing is written to disk."""
    extract: Callable[[str], Any]
    if re.match(_ZIP, data):
        zipped = zipfile.ZipFile(io.BytesIO(data))
        files, extract = [x for x in zipped.namelist() if not x.endswith("/")], zipped.open
    else:
        tar = tarfile.TarFile(fileobj=io.BytesIO(data))
        files, extract = [x.name for x in tar if x.isfile()], tar.extractfile
    if "xl/workbook.xml" in files or "content.xml" in files:
        raise ValueError(f"{name}: this is a workbook; save it as CSV, or {USE_A_TABLE}")
    # macOS adds hidden files of its own to every archive.
    files = [file for file in files if not Path(file).name.startswith(("._", ".DS_Store"))]
    if len(files) != 1:
        cause = f"the archive must hold one file, but has {len(files)}: {files[:6]}"
        raise ValueError(f"{name}: {cause}; unpack it, and read the one with the model")
    return files[0], extract(files[0])


def _content(name: str, stream: BinaryIO, limit: int) -> bytes:
    chunks, size = [], 0
    while chunk := stream.read(2**22):
        chunks.append(chunk)
        _require_size(name, size := size + len(chunk), limit)
    return b"".join(chunks)


def _require_size(name: str, size: int, limit: int) -> None:
    if size > limit:
        cause = f"{name} holds more than the limit of {memory.in_words(limit)}"
        raise ValueError(f"{cause}; build the Model from arrays instead")
    memory.require(_BYTES_PER_BYTE * size, f"reading {name}")
