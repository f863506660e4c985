"""The bytes of a file, unpacked and decoded in the one place that does so."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
import re
import sys
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

from gpuedge._backends import memory
from gpuedge._caching import cached_property
from gpuedge._errors import InputError, TooLargeError, warn
from gpuedge._read.request import Request

FREE_BYTES = 2**26
MAX_RATIO = 200
"""Past `FREE_BYTES`, data may be this many times its packed size."""
MAX_NESTING = 3
GZIP_READ_AHEAD = getattr(gzip, "READ_BUFFER_SIZE", 0)
"""From Python 3.12, gzip reads 128 KiB ahead, which would excuse 26 MB more of expansion."""

_PACKED: dict[bytes, Callable[[Any], Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9](1AY&SY|\x17rE8P)": bz2.open,
    rb"\xfd7zXZ\x00": lzma.open,
}
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_SIDE_FILE = re.compile(
    r"(^|/)(__MACOSX/|\.|readme|licen[cs]e|meta\.|ent\.)|(_node\.tntp|\.co|\.pdf|\.md)$", re.I
)
FOLDER_FILES = ("link.csv", "stop_times.txt", "a00000001.gdbtable")
"""The file that stands for a folder of GMNS, of GTFS, and of a File Geodatabase."""
_MAIN_FILE = re.compile(
    rf"(^|/)({'|'.join(map(re.escape, FOLDER_FILES))}|out\.[^/]+|doc\.kml)$|_net\.tntp$|\.shp$",
    re.I,
)


@dataclass
class Source:
    """A file in memory. `name` has lost any suffix of compression."""

    name: str
    data: bytes
    encoding: str | None = None
    path: Path | None = None
    archive: dict[str, Callable[[], bytes]] = field(default_factory=dict)
    used: list[str] = field(default_factory=list)
    """Files on disk that were read, which must never be overwritten."""

    @property
    def suffix(self) -> str:
        """The name's last suffix, in lower case."""
        return Path(self.name).suffix.lower()

    @cached_property
    def text(self) -> bytes:
        """The content as UTF-8, with no byte-order mark and with LF line ends."""
        text = _to_utf8(self.data, self.encoding, self.name).removeprefix(codecs.BOM_UTF8)
        if b"\r" in text:
            text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if b"\x00" in text[:4096]:
            raise InputError("this is not text, nor a binary format that gpuedge knows")
        return text.removesuffix(b"\x1a")

    @cached_property
    def head(self) -> str:
        """The start of the content, for telling formats apart. It never fails."""
        start = self.data[:65536]
        text = start.decode(_wide_encoding(start) or "utf-8", "replace")
        return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")

    def beside(self, name: str) -> Source | None:
        """Open another file of the same folder or archive, packed or not, if it is there."""
        for suffix in ("", ".gz", ".bz2", ".xz"):
            member = str(Path(self.name).with_name(name + suffix))
            if member in self.archive:
                with damage():
                    data = self.archive[member]()
                return _unpack(Source(member, data, self.encoding), Request())
            if self.path and (path := self.path.with_name(name + suffix)).is_file():
                self.used.append(str(path.absolute()))
                return open_source(path, Request(encoding=self.encoding))
        return None

    def companion(self, suffix: str) -> bytes | None:
        """Return the bytes of the file of this name but another suffix, in either letter case."""
        if not Path(self.name).stem:
            return None
        for name in (Path(self.name).with_suffix(each) for each in (suffix, suffix.upper())):
            if str(name) in self.archive:
                with damage():
                    return self.archive[str(name)]()
            if self.path and (path := self.path.with_name(name.name)).is_file():
                self.used.append(str(path.absolute()))
                return path.read_bytes()
        return None

    def siblings(self, pattern: str) -> Iterator[tuple[str, bytes]]:
        """Yield the name and bytes of each file of the same folder whose name fits a pattern."""
        for member, read in self.archive.items():
            path = Path(member)
            if path.parent == Path(self.name).parent and re.fullmatch(pattern, path.name):
                with damage():
                    yield path.name, read()
        for path in sorted(self.path.parent.iterdir()) if self.path and not self.archive else ():
            if re.fullmatch(pattern, path.name) and path.is_file():
                _require_room(path.stat().st_size)
                self.used.append(str(path.absolute()))
                yield path.name, path.read_bytes()

    def is_member(self, name: str | None) -> bool:
        """Tell whether `name` has been used up, to pick this file from its archive."""
        packed = re.sub(r"\.(gz|bz2|xz)$", "", name or "", flags=re.I)
        return bool(self.archive) and packed in (self.name, Path(self.name).stem)


def main_file(folder: Path) -> Path | None:
    """Return the file that stands for a folder, if the folder as a whole holds one graph."""
    return next((folder / name for name in FOLDER_FILES if (folder / name).is_file()), None)


def open_source(file: Any, request: Request) -> Source:
    """Read a path, an open file, or standard input for "-"."""
    if isinstance(file, str) and file == "-":
        return _unpack(Source("", sys.stdin.buffer.read(), request.encoding), request)
    if hasattr(file, "read"):
        data = file.read()
        name = getattr(file, "name", "")
        encoding = "utf-8" if isinstance(data, str) else request.encoding
        data = data.encode() if isinstance(data, str) else data
        return _unpack(
            Source(Path(name).name if isinstance(name, str) else "", data, encoding), request
        )
    path = Path(os.fsdecode(file)).expanduser()
    if path.is_dir():
        if (main := main_file(path)) is None:
            raise InputError(
                "this is a folder, and no File Geodatabase, GTFS feed or GMNS network with a "
                "link.csv: name a file"
            )
        path = main
    if (size := path.stat().st_size) > FREE_BYTES:
        _require_room(size)
    used = [str(path.absolute())]
    return _unpack(Source(path.name, path.read_bytes(), request.encoding, path, used=used), request)


def _unpack(source: Source, request: Request) -> Source:
    for _ in range(MAX_NESTING + 1):
        data = source.data
        stream = io.BytesIO(source.data)
        opener = next((opener for magic, opener in _PACKED.items() if re.match(magic, data)), None)
        with damage():
            if opener:
                name = re.sub(r"\.(gz|bz2|xz)$", "", source.name, flags=re.I)
                ahead = GZIP_READ_AHEAD if opener is gzip.open else 0
                consumed = partial(_consumed, stream, len(data), ahead)
                source = replace(source, name=name, data=_inflate(opener(stream), consumed))
                continue
            members = _members(data)
            if members is None:
                if not data.strip():
                    raise InputError("the file is empty")
                return source
            names = [
                name for name in members if not _SIDE_FILE.search(name) or name == request.member
            ]
            if request.member not in names:
                names = [n for n in names if _MAIN_FILE.search(n)] or names
            names = [n for n in names if Path(n).stem == request.member] or names
            # With one file inside, `member` may be meant for a sheet or variable of that.
            name = (
                names[0] if len(names) == 1 else request.choose_member(names, "file in the archive")
            )
            source = replace(source, name=name, data=members[name](), archive=members)
    raise InputError(f"the file is packed more than {MAX_NESTING} times over")


def _members(data: bytes) -> dict[str, Callable[[], bytes]] | None:
    """List an archive's files. Formats that are zip files inside are only checked for size."""
    if data[257:262] == b"ustar":
        tar: Any = tarfile.TarFile(fileobj=io.BytesIO(data))
        plain = (member for member in tar if member.isfile() and not member.issparse())
        return {os.path.normpath(m.name): tar.extractfile(m).read for m in plain}
    if not data.startswith(b"PK\x03\x04"):
        return None
    archive = zipfile.ZipFile(io.BytesIO(data))
    check_expansion(sum(info.file_size for info in archive.infolist()), len(data))

    def reader(name: str) -> Callable[[], bytes]:
        return lambda: _inflate(archive.open(name), lambda: len(data))

    members = {name: reader(name) for name in archive.namelist() if not name.endswith("/")}
    whole = {"[Content_Types].xml", "mimetype", "gpuedge.json"} & set(members)
    return None if whole or all(name.endswith(".npy") for name in members) else members


def check_expansion(size: int, packed: int) -> None:
    """Refuse data that has grown out of all proportion."""
    if size > FREE_BYTES + MAX_RATIO * packed:
        raise InputError(
            f"the data expands to over {MAX_RATIO} times its packed size, which no real graph "
            "does; if you trust it, unpack it first"
        )
    if size > FREE_BYTES:
        _require_room(size)


def _require_room(size: int) -> None:
    if size > (free := memory.available()):
        raise TooLargeError(
            f"the data takes {memory.pretty(size)}, and only {memory.pretty(free)} are free"
        )


def _consumed(stream: io.BytesIO, size: int, read_ahead: int) -> int:
    """Return how many of a stream's `size` packed bytes have been unpacked, as near as is known."""
    return size if stream.tell() == size else max(stream.tell() - read_ahead, 0)


def _inflate(stream: Any, consumed: Callable[[], int]) -> bytes:
    out = io.BytesIO()
    with stream:
        while piece := stream.read(2**22):
            out.write(piece)
            check_expansion(out.tell(), consumed())
    return out.getvalue()


@contextmanager
def damage() -> Iterator[None]:
    """Turn the many errors of unpacking into ours."""
    try:
        yield
    except InputError:
        raise
    except (
        EOFError,
        OSError,
        RuntimeError,
        ValueError,
        lzma.LZMAError,
        tarfile.TarError,
        zipfile.BadZipFile,
        zlib.error,
    ) as error:
        raise InputError(f"the packed data is truncated or damaged ({error})") from error


def _wide_encoding(start: bytes) -> str | None:
    """Recognise UTF-16 and UTF-32, by a mark or by the zero bytes of Latin text."""
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even = start[:512:2]
    odd = start[1:512:2]
    if odd.count(0) > len(odd) / 2 and even.count(0) < len(even) / 10:
        return "utf-16-le"
    return "utf-16-be" if even.count(0) > len(even) / 2 and odd.count(0) < len(odd) / 10 else None


def _to_utf8(data: bytes, encoding: str | None, name: str) -> bytes:
    encoding = encoding or _wide_encoding(data[:512])
    if encoding is None and data.isascii():
        return data
    try:
        return data.decode(encoding or "utf-8").encode()
    except LookupError:
        raise InputError(f"unknown encoding {encoding!r}") from None
    except UnicodeError as error:
        at = getattr(error, "start", 0)
        line = data.count(b"\n", 0, at) + 1
        # UTF-8 with a stray byte is damaged, not a code page.
        if encoding or not data.decode(errors="ignore").isascii():
            raise InputError(
                f"line {line} is not valid {encoding or 'UTF-8'}: set --encoding (encoding=)"
            ) from error
    if b"\x00" not in data[:4096]:
        warn(
            f"{name or 'the input'} is not UTF-8 (see line {line}) and was read as Windows-1252; "
            "if "
            "names look wrong, set --encoding (encoding=)"
        )
    # Every byte keeps a character of its own, so even a wrong guess merges no ids.
    table = "".join(bytes([i]).decode("cp1252", "ignore") or chr(i) for i in range(256))
    return codecs.charmap_decode(data, "strict", table)[0].encode()
