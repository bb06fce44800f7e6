"""The models that ship with srn."""

from __future__ import annotations

from pathlib import Path

from srn.errors import UsageError
from srn.runtime import files


def _shipped() -> dict[str, bytes]:
    folder = files.shipped("models")
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in sorted(folder.rglob("*.srn"))}


def descriptions() -> dict[str, str]:
    """Each model's path, with the first line of its opening comment."""
    return {name: content.decode().partition("\n")[0].strip("# \r") for name, content in _shipped().items()}


def copy_to(folder: Path) -> list[Path]:
    """Copies the models, and returns their paths. Nothing is copied if that would change a file that is there."""
    targets = {folder / name: content for name, content in _shipped().items()}
    try:
        for path, content in targets.items():
            if path.exists() and path.read_bytes() != content:
                raise UsageError(f"{path} differs from the shipped model, so nothing was copied. Name another folder.")
        for path, content in targets.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            files.write_whole(path, content)
    except OSError as failure:
        raise UsageError(f"cannot write {failure.filename}: {failure.strerror}.") from None
    return list(targets)
