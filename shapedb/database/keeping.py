"""The calls of `ShapeDB` that check, copy and restore a database."""

from shapedb.analysis.check import check
from shapedb.database.connection import Connection
from shapedb.results import CheckReport
from shapedb.storage.backups import back_up, restore
from shapedb.storage.copying import copy_store
from shapedb.support.arguments import PathLike
from shapedb.support.progress import Progress, silent


class Keeping(Connection):
    def check(self, *, repair: bool = False, progress: Progress = silent) -> CheckReport:
        """Verify every shape against its checksum, and rebuild an index that is wrong.

        Args:
            repair: Also remove the shapes that are damaged, so that ingesting their files restores them.
            progress: Called with the shapes done and their total.

        Returns:
            The problems that remain, and those that were repaired.
        """
        return check(self._indexes, repair, progress)

    def copy(self, target: PathLike, *, progress: Progress = silent) -> int:
        """Copy a snapshot to another database. Repeating an interrupted copy resumes it.

        Args:
            target: A new SQLite file, or the URL of an empty PostgreSQL database.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.
        """
        return copy_store(self._store, target, progress)

    def backup(self, path: PathLike, *, progress: Progress = silent) -> int:
        """Copy a snapshot to a file, which appears only once it is whole and verified.

        Args:
            path: A name that no file has.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were copied.

        Raises:
            StorageError: The name is taken, the disk is full, or a shape is damaged. Nothing is then left.
        """
        return back_up(self._store, path, progress)

    def restore_to(self, target: PathLike, *, force: bool = False, progress: Progress = silent) -> int:
        """Put a verified copy of this database, a backup, in another's place.

        Args:
            target: A SQLite file that no program has open, or the URL of an empty PostgreSQL database.
            force: Replace a file that is there, and keep it as TARGET.before-restore-N.
            progress: Called with the shapes done and their total.

        Returns:
            How many shapes were restored.
        """
        return restore(self._store, target, force, progress)
