"""Putting the files of an upload in their folder under safe names, with zip archives unpacked."""

import shutil
import zipfile
from pathlib import Path, PurePosixPath

from shapedb.errors import InputError
from shapedb.readers import limits
from shapedb.readers.base import parsing
from shapedb.readers.formats import READERS
from shapedb.readers.walk import SIDECAR_OWNERS, is_ignored_name
from shapedb.support.progress import Progress
from shapedb.web.originals import IncomingFiles, free_path, safe_path

# A large archive may unpack to this many times its size. Photographs hardly shrink, and tables about tenfold.
_MAX_EXPANSION = 50


def place_files(incoming: IncomingFiles, folder: Path, refused: list[str], progress: Progress) -> list[Path]:
    """Move an upload's files into `folder`, and return those that hold shapes. Sidecar files lie beside them.

    A line is appended to `refused` for each file that is left out, but for a system's own, such as Thumbs.db.
    """
    placed, files = [], incoming.files()
    for done, (file, given) in enumerate(files):
        progress(done, len(files))
        path = safe_path(given)
        if not _is_wanted(path, refused):
            continue
        try:
            members = _unpack(file, path, folder, refused, progress) if path.suffix.lower() == ".zip" else None
        except InputError as error:
            refused.append(f"{path}: {error}")
        else:
            placed += [file.rename(free_path(folder, path))] if members is None else members
    readable = {path for path in placed if path.suffix.lower() in READERS}
    for file in placed:
        owner = SIDECAR_OWNERS.get(file.suffix.lower())
        if owner and readable.isdisjoint({file.with_suffix(owner), file.with_suffix(owner.upper())}):
            refused.append(f"{file.relative_to(folder).as_posix()}: it belongs to a {owner} file, which did not come")
    return sorted(readable)


def _is_wanted(path: PurePosixPath, refused: list[str]) -> bool:
    is_readable = path.suffix.lower() in READERS or path.suffix.lower() in SIDECAR_OWNERS
    if is_ignored_name(path.name, folder=False) or any(is_ignored_name(n, folder=True) for n in path.parent.parts):
        # macOS puts a twin that starts with "._" beside each file.
        if is_readable and not path.name.startswith("._"):
            refused.append(f"{path}: hidden files, READMEs and licences are passed over")
        return False
    if not is_readable:
        refused.append(f"{path}: shapedb does not read this kind of file")
    return is_readable


def _unpack(file: Path, path: PurePosixPath, folder: Path, refused: list[str], progress: Progress) -> list[Path] | None:
    """Unpack an archive into a folder of its name. Returns None for ImageJ's, which is read as one file."""
    with parsing("as a zip archive"):
        archive = zipfile.ZipFile(file)
    with archive:
        members = [member for member in archive.infolist() if not member.is_dir()]
        if any(member.filename.lower().endswith(".roi") for member in members):
            return None
        if not members:
            raise InputError("there is no file in it")
        # The declared sizes can be trusted, because `zipfile` stops reading a member at its declared size.
        size = sum(member.file_size for member in members)
        limits.enforce(len(members), limits.SHAPES, "files")
        limits.enforce(size, max(limits.FILE_BYTES, _MAX_EXPANSION * file.stat().st_size), "bytes unpacked")
        if size > shutil.disk_usage(folder).free:
            raise InputError("the server's disk has no room to unpack it")
        placed = []
        for done, member in enumerate(members):
            progress(done, len(members))
            inner = safe_path(member.filename)
            # The archive of a folder usually holds that folder, whose name need not appear twice.
            relative = safe_path(f"{path.parent if inner.parts[0] == path.stem else path.with_suffix('')}/{inner}")
            if _is_wanted(relative, refused):
                target = free_path(folder, relative)
                try:
                    with parsing("as a zip archive"), archive.open(member) as source, target.open("xb") as copy:
                        shutil.copyfileobj(source, copy)
                    placed.append(target)
                except InputError as error:
                    refused.append(f"{relative}: {error}")
        return placed
