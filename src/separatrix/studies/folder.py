"""A study's output folder: one run at a time, and no file of the user's overwritten."""

import hashlib
import itertools
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from separatrix.errors import InputError
from separatrix.files.atomic import PARTIAL_PREFIX, write_atomically
from separatrix.runtime.progress import progress
from separatrix.studies.pieces import PieceStore


class StudyFolder:
    """Keeps, under `.separatrix`, the pieces and the checksums of the outputs that it wrote."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._private = path / ".separatrix"
        self.pieces = PieceStore(self._private / "pieces")

    def _record(self, name: str) -> Path:
        return self._private / "written" / f"{name}.sha256"

    def check_free(self, names: Iterable[str]) -> None:
        """Refuse if any of these outputs would replace a file that no study wrote."""
        for name in names:
            target = self.path / name
            foreign = target.exists() and not self._record(name).exists()
            if foreign or target.is_dir() or target.is_symlink():
                raise InputError(f"{target} exists and no study wrote it; move it, or choose another folder.")

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Wait for any other run here. The system frees the lock of a run that is killed."""
        self._private.mkdir(parents=True, exist_ok=True)
        # No marker file where there are no locks: one left by a killed job would block every other node.
        lock = FileLock(self._private / "lock", fallback_to_soft=False)
        try:
            if self._acquire(lock):
                for folder in (self.path, self.pieces.folder, self._private / "written"):
                    for leftover in folder.glob(f"{PARTIAL_PREFIX}{'[0-9a-f]' * 16}*"):
                        leftover.unlink(missing_ok=True)
            yield
        finally:
            lock.release()

    def _acquire(self, lock: BaseFileLock) -> bool:
        """False where there are no locks; each file is then still replaced whole."""
        try:
            lock.acquire(blocking=False)
        except Timeout:
            warnings.warn(f"Waiting for another run in {self.path} to end.", stacklevel=1)
            with progress("waiting for the other run"):
                lock.acquire()
        except OSError:
            return False
        return True

    def write(self, name: str, content: bytes | None) -> None:
        """Replace an output, or remove it for None. One that was edited since is set aside."""
        self.check_free([name])
        target, record = self.path / name, self._record(name)
        checksums = [] if content is None else [hashlib.sha256(content).hexdigest()]
        if target.exists():
            with target.open("rb") as file:
                present = hashlib.file_digest(file, "sha256").hexdigest()
            if present not in checksums and present.encode() not in record.read_bytes():
                self._set_aside(target)
            checksums.append(present)
        if content is None:
            target.unlink(missing_ok=True)
            return
        # Recorded first, and with the old checksum, so that a kill between the two loses nothing.
        write_atomically(record, "\n".join(checksums).encode())
        write_atomically(target, content)

    def _set_aside(self, target: Path) -> None:
        names = (target.with_name(f"{target.name}.kept-{count}") for count in itertools.count(1))
        kept = next(name for name in names if not name.exists())
        target.rename(kept)
        warnings.warn(f"{target} had changed since it was written; it is kept as {kept.name}.", stacklevel=1)
