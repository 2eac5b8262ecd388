"""Writing a file so that it is either whole or absent."""

import os
import secrets
from pathlib import Path

from separatrix.errors import InputError

PARTIAL_PREFIX = ".partial-"


def write_atomically(path: str | os.PathLike[str], content: bytes, *, durable: bool = True) -> None:
    """Write `content` to a scratch file, which then takes the place of `path`.

    After any failure an earlier file there is as it was. `durable` waits for the disk, so that a power cut
    cannot leave a short file under the final name.
    """
    target = Path(os.path.realpath(path))
    scratch = target.with_name(f"{PARTIAL_PREFIX}{secrets.token_hex(8)}{target.suffix}")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        scratch.write_bytes(content)
        if durable:
            with scratch.open("rb+") as written:
                os.fsync(written.fileno())
        os.replace(scratch, target)
    except BaseException as error:
        if os.path.lexists(scratch):
            scratch.unlink()
        if isinstance(error, OSError) and error.errno:
            # The user knows nothing of the scratch name.
            raise OSError(error.errno, error.strerror, os.fspath(path)) from error
        raise


def require_writable_folder(folder: Path) -> None:
    """Refuse, before the work that would be lost, a folder that cannot be made or written to."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
    if not nearest.is_dir():
        raise InputError(f"Cannot write into {folder}: {nearest} is not a folder. Choose another.")
    if not os.access(nearest, os.W_OK | os.X_OK):
        raise InputError(f"Cannot write into {folder}: {nearest} is read-only. Choose another folder.")
