"""Where srn keeps its data and its cache, and how it writes a file whole or not at all."""

from __future__ import annotations

import os
import zlib
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from srn.errors import UsageError

PACKAGE = Path(__file__).parents[1]

_CHECKSUM_BYTES = 4  # a CRC-32, which stands first in a file of the cache
_NAME_KEPT = 100  # characters of a name that its temporary file keeps, since systems limit the length of names


def shipped(name: str) -> Path:
    """A folder that lies beside the package in a checkout, and inside it in a wheel."""
    in_checkout = PACKAGE.parent / name
    in_wheel = PACKAGE / "_data" / name
    return in_wheel if in_wheel.exists() else in_checkout


@contextmanager
def _replacing(path: Path) -> Iterator[Path]:
    """A file to write, which takes the place of `path` if nothing goes wrong."""
    path = path.resolve()  # through a link, to the file that it names
    partial = path.with_name(f".{path.name[:_NAME_KEPT]}.{os.urandom(4).hex()}")
    try:
        yield partial
        partial.replace(path)
    finally:
        with suppress(OSError):
            partial.unlink()


def write_whole(path: Path, content: bytes) -> None:
    """Writes a file so that no reader ever sees a part of it."""
    with _replacing(path) as partial:
        partial.write_bytes(content)


def write_texts(texts: Mapping[Path, Iterable[str]]) -> None:
    """Writes each file from its pieces, in UTF-8. None is replaced until all are written."""
    for path in texts:
        require_writable(path)
    try:
        with ExitStack() as stack:
            for path, pieces in texts.items():
                with stack.enter_context(_replacing(path)).open("w", encoding="utf-8", errors="replace") as file:
                    file.writelines(pieces)
    except OSError as failure:
        raise UsageError(f"cannot write {path}: {failure.strerror}.") from None


def require_writable(path: Path) -> None:
    """Raises unless the file can be written. Call it before long work, so that the result has somewhere to go."""
    if not path.parent.is_dir():
        raise UsageError(f"cannot write {path}: there is no folder {path.parent}. Make it first.")
    if path.exists() and not path.is_file():
        raise UsageError(f"cannot write {path}: it is not an ordinary file. Name one.")
    if not os.access(path.parent, os.W_OK) or (path.exists() and not os.access(path, os.W_OK)):
        raise UsageError(f"cannot write {path}: permission denied.")


def _cache_folders() -> Iterator[Path]:
    """The folders for the cache, the best first: the one that the user chose, or else the package's and the user's."""
    if chosen := os.environ.get("SRN_CACHE_DIR"):
        yield Path(chosen)
        return
    yield PACKAGE / "__pycache__"
    import platformdirs

    yield platformdirs.user_cache_path("srn", appauthor=False)


def is_cached(pattern: str) -> bool:
    """Whether the cache holds a file whose name matches the glob `pattern`."""
    with suppress(OSError):
        return any(any(folder.glob(pattern)) for folder in _cache_folders())
    return False


def _checksum(content: bytes) -> bytes:
    return zlib.crc32(content).to_bytes(_CHECKSUM_BYTES)


def read_cache(name: str) -> bytes | None:
    """What `write_cache` stored, unless it is missing or damaged."""
    for folder in _cache_folders():
        with suppress(OSError):
            stored = (folder / name).read_bytes()
            content = stored[_CHECKSUM_BYTES:]
            if content and stored.startswith(_checksum(content)):
                return content
    return None


def write_cache(name: str, content: bytes) -> None:
    """Stores a file in the first folder that can be written. With none, the next process does the work again."""
    for folder in _cache_folders():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            return write_whole(folder / name, _checksum(content) + content)


def keep_backup(path: Path) -> None:
    """Copy a file that is about to be replaced to FILE.bak, if it holds anything."""
    if path.is_file() and (content := path.read_bytes()):
        write_whole(path.with_name(f"{path.name}.bak"), content)
