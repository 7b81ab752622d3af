"""Opening users' files: unpacking them, decoding their text, and enforcing the limits on their size."""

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

# The largest model or reward file, both on disk and unpacked. A log is streamed, and has no limit.
MOST_BYTES = 2_000_000_000
# An archive may always unpack to this many bytes.
ALWAYS_UNPACKED = 200_000_000
# An archive that unpacks to more than that may be at most this many times its own size.
MOST_EXPANSION = 100
# The longest line of a text file, in bytes.
LONGEST_LINE = 10_000_000
# Text is read in blocks of about this many bytes.
BLOCK = 1 << 19
# The rest of a block's last line is read in pieces of this many bytes.
_LINE_PIECE = 1_000
# The largest ratio by which gzip's algorithm can compress anything.
_BEST_DEFLATION = 1_032
# The first bytes of a gzip file.
_GZIP_SIGNATURE = b"\x1f\x8b"
# The encoding that each byte-order mark declares. UTF-32 comes first, because its mark begins like that of UTF-16.
_BYTE_ORDER_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Python's "surrogateescape" turns each byte that is not UTF-8 into one of these characters.
_UNDECODED = re.compile("[\udc80-\udcff]")
# The letter that each of those bytes stands for in the Western code page of Windows.
_CP1252_LETTERS = {0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)}
# The first bytes of formats that are not read, with the description and remedy for each.
_UNSUPPORTED_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an .xls or password-protected workbook. Save it as .xlsx or CSV",
    b"\xfd7zXZ": "packed with xz. Unpack it, or use gzip",
    b"BZh91AY": "packed with bzip2. Unpack it, or use gzip",
    b"MATLAB 5.0 MAT": "a MATLAB file. Save the matrix as CSV or Matrix Market",
}


def fault(path: Path, line: int | None, message: str) -> InputError:
    """Return an error that names the file and, if it is known, the line."""
    return InputError(f"{path}{'' if line is None else f', line {line}'}: {message}")


def is_file(path: Path) -> bool:
    """Return whether the path is an ordinary file. A name that is too long for the system gives False."""
    try:
        return path.is_file()
    except (OSError, ValueError):
        return False


def existing(name: str | os.PathLike[str], *, streamed: bool = False) -> Path:
    """Return the path of a file, after checking that it exists and, unless it is `streamed`, is not too large."""
    path = Path(name)
    if not is_file(path):
        raise InputError(f"There is no file {quoted(name, 200)}. Name an ordinary file, not a folder or a pipe.")
    if not streamed:
        check_bytes(path, path.stat().st_size)
        _check_unpacked(path)
    return path


def check_bytes(path: Path, size: int, most: int | None = None) -> None:
    """Refuse a file whose `size` is above `most`, which by default is the general limit."""
    most = most or MOST_BYTES
    if size > most:
        raise fault(path, None, f"the file holds more than {most:,} bytes, which is the limit. Use a smaller model.")


def check_unpacked_bytes(path: Path, size: int, most: int | None = None) -> None:
    """Refuse an archive whose unpacked `size` is too large, in itself or for the size of the file."""
    check_bytes(path, size, most)
    if size > max(ALWAYS_UNPACKED, MOST_EXPANSION * path.stat().st_size):
        raise fault(
            path,
            None,
            f"the file unpacks to more than {ALWAYS_UNPACKED:,} bytes and more than {MOST_EXPANSION} times its size, "
            "which is past the limit. Unpack it first, or save the matrix in a sparse form.",
        )


def check_states(path: Path, line: int | None, count: int) -> int:
    """Refuse a declared number of states before anything is allocated for it."""
    if not 0 < count <= MOST_STATES:
        raise fault(path, line, f"the file declares {count:,} states, but a model must have from 1 to {MOST_STATES:,}.")
    return count


def _check_unpacked(path: Path) -> None:
    """Refuse a gzip file that unpacks to too many bytes."""
    with _read_errors_explained(path), path.open("rb") as raw:
        if raw.read(2) != _GZIP_SIGNATURE or path.stat().st_size * _BEST_DEFLATION <= ALWAYS_UNPACKED:
            return
        # The bytes must be counted, because the size in a gzip trailer wraps around and covers only the last member.
        raw.seek(0)
        with gzip.open(raw) as stream:
            while stream.read(BLOCK):
                check_unpacked_bytes(path, stream.tell())


@contextmanager
def _read_errors_explained(path: Path) -> Iterator[None]:
    """Turn the errors of the system and of the unpackers into messages that name the file."""
    try:
        yield
    except (gzip.BadGzipFile, EOFError, zlib.error, tarfile.TarError) as error:
        raise fault(path, None, f"the archive is damaged or cut short ({error}). Pack it again.") from None
    except OSError as error:
        raise fault(path, None, f"the file cannot be read ({error.strerror or error}).") from None


@contextmanager
def opened(path: Path) -> Iterator[IO[bytes]]:
    """Open a file as bytes, unpacking it if it is gzipped or is a tar archive of one file."""
    with _read_errors_explained(path), ExitStack() as stack:
        stream: IO[bytes] = stack.enter_context(path.open("rb"))
        if _peek(stream, 2) == _GZIP_SIGNATURE:
            stream = cast(IO[bytes], stack.enter_context(gzip.open(stream)))
        # A tar archive has its signature at byte 257.
        if _peek(stream, 263)[257:] in (b"ustar\0", b"ustar "):
            archive = stack.enter_context(tarfile.open(fileobj=stream, mode="r:"))
            # macOS adds a member named ._NAME for each file's metadata.
            members = (item for item in archive if item.isfile() and not Path(item.name).name.startswith("._"))
            member = next(members, None)
            if member is None or member.issparse() or next(members, None) is not None:
                raise fault(path, None, "a tar archive must hold exactly one file. Unpack it and name the file.")
            stream = cast(IO[bytes], archive.extractfile(member))
        yield stream


def _peek(stream: IO[bytes], size: int) -> bytes:
    """Return the first bytes of a stream, and go back to its start."""
    head = stream.read(size)
    stream.seek(0)
    return head


@contextmanager
def on_disk(path: Path) -> Iterator[IO[bytes]]:
    """Open a file like `opened`, but as a real file, for formats that are memory-mapped or read out of order."""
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
    """Return the extension in lower case, ignoring any .gz or .tar."""
    return Path(unpacked_name(path)).suffix.lower()


def unpacked_name(path: Path) -> str:
    """Return the file's name without any .gz or .tar."""
    return re.sub(r"(?i)(\.tar)?(\.gz)?$", "", path.name)


def container(path: Path) -> str:
    """Return the format that a file's first bytes show: "npy", "npz", "xlsx", "parquet" or "text"."""
    with opened(path) as stream:
        head = stream.read(16)
    for mark, what in _UNSUPPORTED_FORMATS.items():
        if head.startswith(mark):
            raise fault(path, None, f"the file is {what}.")
    if head.startswith(b"PAR1\x15"):
        return "parquet"
    if not head.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return "npy" if head.startswith(b"\x93NUMPY") else "text"

    # Workbooks and .npz files are both zip archives, so the names of the members decide.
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
    """Turn any error that a library raises on a damaged file into one message. `what` names the format."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise fault(path, None, f"the file is not a valid {what} ({quoted(error, 120)}). Save it again.") from None


def _encoding_of(head: bytes, given: str | None) -> str | None:
    """Choose the encoding from the byte-order mark, the user's option, or the zero bytes. None means unknown."""
    for mark, name in _BYTE_ORDER_MARKS.items():
        if head.startswith(mark):
            return name
    if given:
        return given

    # An ASCII character has three zero bytes in UTF-32, and one in UTF-16.
    if head[1:4] == b"\0\0\0" or head[:3] == b"\0\0\0":
        return "utf-32-le" if head[0] else "utf-32-be"
    even_zeros = head[::2].count(0)
    odd_zeros = head[1::2].count(0)
    if 4 * max(even_zeros, odd_zeros) <= len(head):
        return None
    return "utf-16-le" if odd_zeros > even_zeros else "utf-16-be"


def _byte_blocks(stream: IO[bytes]) -> Iterator[bytes]:
    """Yield blocks that stop at the end of a line, which may be a bare carriage return, or at the limit on a line."""
    left_over = b""
    while True:
        parts = [left_over, stream.read(BLOCK)]
        if not any(parts):
            return
        left_over = b""
        for _ in range(LONGEST_LINE // _LINE_PIECE):
            piece = stream.readline(_LINE_PIECE)
            if not piece or piece.endswith(b"\n"):
                parts.append(piece)
                break
            # A carriage return in the last byte does not count, because a line feed may follow it.
            line_end = piece.rfind(b"\r", 0, -1) + 1
            if line_end:
                parts.append(piece[:line_end])
                left_over = piece[line_end:]
                break
            parts.append(piece)
        yield b"".join(parts)


def _utf8_blocks(stream: IO[bytes], encoding: str | None) -> Iterator[bytes]:
    """Yield blocks of whole lines, converted to UTF-8 if the stream is known to have another encoding."""
    if encoding in (None, "utf-8"):
        yield from _byte_blocks(stream)
        return
    try:
        text = io.TextIOWrapper(stream, encoding)
    except (LookupError, ValueError):
        raise InputError(f"`encoding=` cannot be {quoted(encoding)}. Try utf-8, utf-16 or cp1252.") from None
    with text:
        while block := text.read(BLOCK) + text.readline(LONGEST_LINE):
            yield block.encode()


def _decoded(path: Path, data: bytes, line: int, strict: bool) -> str:
    """Decode a block that begins at this line, and end its lines with line feeds."""
    block = data.decode(errors="strict" if strict else "surrogateescape")
    if "\0" in block:
        raise fault(
            path,
            None,
            "the file is neither text nor an .xlsx, .npy or .npz file. If it is text, name its encoding with "
            "`encoding=`.",
        )
    if "\r" in block:
        block = io.IncrementalNewlineDecoder(None, translate=True).decode(block, final=True)
    last_line_end = max(data.rfind(b"\n"), data.rfind(b"\r"))
    if len(data) - last_line_end > LONGEST_LINE:
        raise fault(
            path,
            line + block.count("\n"),
            f"the line is longer than the limit, {LONGEST_LINE:,} bytes. Check that the file has line breaks.",
        )
    return block.removesuffix("\x1a")  # DOS programs end a file with this character.


def _as_cp1252(text: str) -> str:
    """Replace the bytes that are not UTF-8 by their letters in cp1252.

    Each distinct byte is replaced in one pass. There are few of them, so this is much faster than `str.translate`.
    """
    start = 0
    while found := _UNDECODED.search(text, start):
        text = text.replace(found[0], _CP1252_LETTERS[ord(found[0])])
        start = found.start()
    return text


def _normalised(text: str) -> str:
    """Give each accent one spelling, and remove byte-order marks and non-breaking spaces."""
    return unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")


def text_blocks(path: Path, encoding: str | None = None, *, quiet: bool = False) -> Iterator[tuple[int, str]]:
    """Yield a file's text in blocks of whole lines, each with the number of its first line.

    Every line ends with a line feed. If the encoding is unknown, bytes that are not UTF-8 are read as cp1252, with a
    notice unless `quiet` is set.
    """
    line = 1
    with opened(path) as stream, _encoding_errors_explained(path):
        encoding = _encoding_of(_peek(stream, 256), encoding)
        for data in _utf8_blocks(stream, encoding):
            block = _decoded(path, data, line, strict=encoding is not None)
            if not block.isascii():
                if _UNDECODED.search(block):
                    if not quiet:
                        notify(
                            f"{path} is not UTF-8, so it was read as cp1252. If labels look wrong, give `encoding=`."
                        )
                    quiet = True
                    block = _as_cp1252(block)
                block = _normalised(block)
            if block:
                block = block if block.endswith("\n") else block + "\n"
                yield line, block
                line += _count_lines(block)


@contextmanager
def _encoding_errors_explained(path: Path) -> Iterator[None]:
    try:
        yield
    except UnicodeError:
        raise fault(
            path,
            None,
            "the file is not in the encoding that it declares or that was given. Name the right one with `encoding=`.",
        ) from None


def _count_lines(text: str) -> int:
    """Count the line feeds in a text. NumPy does so several times as fast as `str.count`."""
    return int(np.count_nonzero(np.frombuffer(text.encode(errors="replace"), np.uint8) == ord("\n")))


def opening(path: Path, encoding: str | None) -> str:
    """Return the first block of a text file that is not blank, from which its format is detected."""
    return next((text for _, text in text_blocks(path, encoding, quiet=True) if not text.isspace()), "")
