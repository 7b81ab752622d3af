"""Files as bytes and as text: unpacked, decoded, and held to the limits on size."""

import codecs
import gzip
import io
import os
import re
import shutil
import tarfile
import tempfile
import unicodedata
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, cast

import numpy as np

from regentheory.errors import InputError, notify, quoted
from regentheory.models.parameters import MOST_STATES

MOST_BYTES = 2_000_000_000  # on disk and unpacked; a trace is streamed, and has no limit
ALWAYS_UNPACKED = 200_000_000
MOST_EXPANSION = 100  # of an archive that unpacks to more than that
LONGEST_LINE = 10_000_000
BLOCK = 1 << 19
_READ_ON = 1_000  # bytes at a time, after a block
_FIRST_COMBINING = 0xCC  # the first byte of U+0300
_BEST_DEFLATION = 1_032
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
_UNDECODED = re.compile("[\udc80-\udcff]")
_FOREIGN = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook; save it as .xlsx or CSV",
    b"\xfd7zXZ": "packed with xz; unpack it, or use gzip",
    b"BZh91AY": "packed with bzip2; unpack it, or use gzip",
    b"MATLAB 5.0 MAT": "a MATLAB file; save the matrix as CSV or Matrix Market",
}


def fault(path: Path, line: int | None, message: str) -> InputError:
    """An error that names its file and, if known, its line."""
    return InputError(f"{path}{'' if line is None else f', line {line}'}: {message}")


def is_file(path: Path) -> bool:
    """Whether this is an ordinary file. A name too long for the system is none."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def existing(name: str | os.PathLike[str], *, streamed: bool = False) -> Path:
    """The path of a file that exists and, unless it is `streamed`, is within the limit."""
    path = Path(name)
    if not is_file(path):
        raise InputError(f"There is no file {quoted(name, 200)}; name an ordinary file, not a folder or a pipe.")
    if not streamed:
        check_bytes(path, path.stat().st_size)
        _check_unpacked(path)
    return path


def check_bytes(path: Path, size: int, most: int | None = None) -> None:
    """Refuse a file that holds too much."""
    most = most or MOST_BYTES
    if size > most:
        raise fault(path, None, f"it holds more than {most:,} bytes, which is the limit. Use a smaller model.")


def check_unpacked_bytes(path: Path, size: int, most: int | None = None) -> None:
    """Refuse an archive that holds too much, or far more than its size suggests."""
    check_bytes(path, size, most)
    if size > max(ALWAYS_UNPACKED, MOST_EXPANSION * path.stat().st_size):
        raise fault(
            path,
            None,
            f"it unpacks to more than {ALWAYS_UNPACKED:,} bytes and {MOST_EXPANSION} times its size, which is the "
            "limit. Unpack it first, or save the matrix in a sparse form.",
        )


def check_states(path: Path, line: int | None, count: int) -> int:
    """Refuse a declared number of states before anything is allocated for it."""
    if not 0 < count <= MOST_STATES:
        raise fault(path, line, f"it declares {count:,} states; a model has from 1 to {MOST_STATES:,}.")
    return count


def _check_unpacked(path: Path) -> None:
    with _explained(path), path.open("rb") as raw:
        if raw.read(2) != b"\x1f\x8b" or path.stat().st_size * _BEST_DEFLATION <= ALWAYS_UNPACKED:
            return
        # The size in a gzip trailer wraps around and covers only the last member, so count.
        raw.seek(0)
        with gzip.open(raw) as stream:
            while stream.read(BLOCK):
                check_unpacked_bytes(path, stream.tell())


@contextmanager
def _explained(path: Path) -> Iterator[None]:
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error, tarfile.TarError) as error:
        raise fault(path, None, f"the archive is damaged or cut short ({error}). Pack it again.") from None
    except OSError as error:
        raise fault(path, None, f"it cannot be read ({error.strerror or error}).") from None


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """The bytes of a file, out of any gzip and any tar of one file."""
    with _explained(path), ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if _peek(stream, 2) == b"\x1f\x8b":
            stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
        if _peek(stream, 263)[257:] in (b"ustar\0", b"ustar "):
            archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
            members = (item for item in archive if item.isfile() and not Path(item.name).name.startswith("._"))
            member = next(members, None)
            if member is None or member.issparse() or next(members, None) is not None:
                raise fault(path, None, "a tar archive must hold exactly one file. Unpack it and name the file.")
            stream = cast(IO[bytes], archive.extractfile(member))
        yield stream


def _peek(stream: IO[bytes], size: int) -> bytes:
    head = stream.read(size)
    stream.seek(0)
    return head


@contextmanager
def on_disk(path: Path) -> Iterator[IO[bytes]]:
    """The same bytes in a real file, for formats that are mapped or read out of order."""
    with opened(path) as stream:
        if type(stream) is io.BufferedReader:
            yield stream
            return
        _check_unpacked(path)
        with tempfile.TemporaryFile() as copy:
            shutil.copyfileobj(stream, copy)
            copy.seek(0)
            yield copy


def suffix(path: Path) -> str:
    """The extension in lower case, without any .gz."""
    return Path(unpacked_name(path)).suffix.lower()


def unpacked_name(path: Path) -> str:
    """The file's name without any .gz or .tar."""
    return re.sub(r"(?i)(\.tar)?(\.gz)?$", "", path.name)


def container(path: Path) -> str:
    """What the first bytes show a file to be: "npy", "npz", "xlsx", "parquet" or "text"."""
    with opened(path) as stream:
        head = stream.read(16)
    for mark, what in _FOREIGN.items():
        if head.startswith(mark):
            raise fault(path, None, f"it is {what}.")
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npy" if head.startswith(b"\x93NUMPY") else "text"
    with on_disk(path) as stream, damage_explained(path, "zip archive"), zipfile.ZipFile(stream) as archive:
        check_unpacked_bytes(path, sum(member.file_size for member in archive.infolist()))
        names = archive.namelist()
    if "[Content_Types].xml" in names:
        return "xlsx"
    if names and all(name.endswith(".npy") for name in names):
        return "npz"
    raise fault(path, None, "this zip archive is neither .xlsx nor .npz. Unpack it, or save it as .xlsx or CSV.")


@contextmanager
def damage_explained(path: Path, what: str) -> Iterator[None]:
    """Libraries meet a damaged file with errors of every kind; make them one."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise fault(path, None, f"it is not a sound {what} ({quoted(error, 120)}). Save it again.") from None


def _encoding_of(head: bytes, given: str | None) -> str | None:
    """What the file marks, else what the user gave, else UTF-16 if every other byte is zero."""
    marked = next((name for mark, name in _MARKS.items() if head.startswith(mark)), None)
    if marked or given:
        return marked or given
    if head[1:4] == b"\0\0\0" or head[:3] == b"\0\0\0":
        return "utf-32-le" if head[0] else "utf-32-be"
    even = head[::2].count(0)
    odd = head[1::2].count(0)
    return None if max(even, odd) * 4 <= len(head) else "utf-16-le" if odd > even else "utf-16-be"


class TextFile:
    """A text file in `blocks` of whole lines. They are bytes, since most of a large table is never needed as text."""

    def __init__(self, path: Path, encoding: str | None, quiet: bool = False) -> None:
        self.path = path
        self.encoding = encoding
        self.quiet = quiet
        self.block_size = BLOCK

    def blocks(self) -> Iterator[bytes]:
        """In UTF-8, unless the file neither is nor says what it is."""
        with opened(self.path) as stream:
            self.encoding = _encoding_of(_peek(stream, 256), self.encoding)
            yield from self._as_it_is(stream) if self.encoding in (None, "utf-8") else self._recoded(stream)

    def fit_blocks_to(self, text: str) -> None:
        """Let later blocks of such text hold some 65,000 lines: fewer cost more in calls, and more in memory."""
        self.block_size = int(BLOCK * min(max(len(text) / max(count_lines(text), 1) / 8, 1 / 4), 8))

    def _as_it_is(self, stream: IO[bytes]) -> Iterator[bytes]:
        """Each is read on to the end of a line, which may be a bare carriage return, or to the limit."""
        rest = b""
        while (parts := [rest, stream.read(self.block_size)]) != [b"", b""]:
            rest = b""
            for _ in range(LONGEST_LINE // _READ_ON):
                parts.append(more := stream.readline(_READ_ON))
                if not more or more.endswith(b"\n"):
                    break
                if end := more.rfind(b"\r", 0, -1) + 1:
                    parts[-1] = more[:end]
                    rest = more[end:]
                    break
            yield b"".join(parts)

    def _recoded(self, stream: IO[bytes]) -> Iterator[bytes]:
        try:
            text = io.TextIOWrapper(stream, self.encoding)
        except (LookupError, ValueError):
            raise InputError(f"`encoding=` cannot be {quoted(self.encoding)}; try utf-8, utf-16 or cp1252.") from None
        with text, self._in_its_encoding():
            while block := text.read(self.block_size) + text.readline(LONGEST_LINE):
                yield block.encode()

    @contextmanager
    def _in_its_encoding(self) -> Iterator[None]:
        try:
            yield
        except UnicodeError:
            message = "it is not in the encoding marked or given. Name the right `encoding=`."
            raise fault(self.path, None, message) from None

    def decoded(self, data: bytes, line: int) -> str:
        """A block that begins at this line, as text whose lines end in \\n."""
        with self._in_its_encoding():
            block = data.decode(errors="strict" if self.encoding else "surrogateescape")
        if "\0" in block:
            message = "it is not text, nor .xlsx, .npy or .npz. If it is text, name its `encoding=`."
            raise fault(self.path, None, message)
        if "\r" in block:
            block = block.replace("\r\n", "\n").replace("\r", "\n")
        if len(data) - max(data.rfind(b"\n"), data.rfind(b"\r")) > LONGEST_LINE:
            message = f"the line is longer than the limit, {LONGEST_LINE:,} bytes."
            raise fault(self.path, line + block.count("\n"), message)
        block = block.removesuffix("\x1a")
        if not block.isascii():
            if _UNDECODED.search(block):
                if not self.quiet:
                    notify(f"{self.path} is not UTF-8; read it as cp1252. If labels look wrong, give `encoding=`.")
                block = _as_western(block)
                self.quiet = True
            block = _normalised(block)
        return block if not block or block.endswith("\n") else block + "\n"


def _as_western(text: str) -> str:
    """Few distinct letters are undecoded, and `str.translate` is slow on all the others."""
    start = 0
    while found := _UNDECODED.search(text, start):
        text = text.replace(found[0], _WESTERN[ord(found[0])])
        start = found.start()
    return text


def _normalised(text: str) -> str:
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")


def needs_no_decoding(data: bytes) -> bool:
    """Whether `TextFile.decoded` would change nothing in a block but the ends of its lines."""
    if b"\0" in data:
        return False
    if data.isascii():
        return True
    try:
        text = data.decode()
    except UnicodeError:
        return False
    is_latin = np.frombuffer(data, np.uint8).max() < _FIRST_COMBINING  # and so has one spelling of each accent
    return "\xa0" not in text if is_latin else _normalised(text) == text


def text_blocks(path: Path, encoding: str | None = None, *, quiet: bool = False) -> Iterator[tuple[int, str]]:
    """The text in blocks of whole lines that end in \\n, each with the number of its first line."""
    file = TextFile(path, encoding, quiet)
    line = 1
    for data in file.blocks():
        if block := file.decoded(data, line):
            yield line, block
            line += count_lines(block)


def count_lines(text: str) -> int:
    """The line ends in a text. NumPy counts them several times as fast as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def opening(path: Path, encoding: str | None) -> str:
    """The first block of a text file that is not blank, by which its format is told."""
    return next((text for _, text in text_blocks(path, encoding, quiet=True) if not text.isspace()), "")
