"""Updating the stored shapes of files that were moved, changed, relabelled or deleted, so that labels stay with shapes.

When a file is read again, each of its shapes is one of these:

- Identical to a stored shape, which then stays with its id.
- A replacement: a new reading of a stored shape. It gets a new id, and inherits that shape's label.
- New.
- A new reading of an outline that a person has reviewed. It is dropped, and the reviewed outline stays.

A label counts as given by hand if it differs from the shape's `found_label`. If such a shape is deleted without a
replacement, its label is kept in `displaced_labels`, and returns if the shape does.
"""

import json
from collections import defaultdict
from collections.abc import Sequence, Set
from pathlib import PurePath
from typing import NamedTuple

from shapedb.config import Settings
from shapedb.descriptors.description import Description, Entry
from shapedb.ingest import reviewed
from shapedb.ingest.input_files import InputFile, Machine
from shapedb.ingest.labelling import LabelOptions, label_by_rule
from shapedb.ingest.moves import Move
from shapedb.results import IngestReport
from shapedb.storage.schema import ShapeRow, SourceFile, displaced_labels
from shapedb.storage.writer import Writer
from shapedb.support.text import metadata_json, storable

# Metadata keys that a reader sets only when they apply. Their old values must not outlive a new reading.
_READER_METADATA = ("bbox", "touches_edge", "ignored", "pixel_aspect", "missing_landmarks", reviewed.REVIEWED)


class ParsedFile(NamedTuple):
    """A file that has just been read, with its shapes. `source` has its new content and options."""

    file: InputFile
    source: SourceFile
    entries: list[Entry]


class _NewShape(NamedTuple):
    """A shape to insert. Its entry has the label that ingest found."""

    entry: Entry
    source_id: int
    #: The row of the stored shape that this one replaces, with its name, labels and metadata brought up to date.
    replaces: ShapeRow | None = None


class ShapeUpdater:
    """Applies an ingest's changes within one transaction, and adds its counts and warnings to `report`."""

    def __init__(self, writer: Writer, machine: Machine, labelling: LabelOptions, report: IngestReport) -> None:
        self.writer, self._machine, self._labelling, self._report = writer, machine, labelling, report

    def apply_moves(self, moves: Sequence[Move]) -> None:
        """Give moved sources their new paths, and rename their shapes.

        If another source is stored at a new path and has not moved too, its file was overwritten, so it is deleted.
        """
        writer = self.writer
        current = set(writer.sources_with("id", (move.source.id or 0 for move in moves)))
        # Another ingest may have changed some of these sources since the moves were detected.
        moves = [move for move in moves if move.source in current]
        by_id = {move.source.id or 0: move.source for move in moves}
        moved = {}
        for source, file in moves:
            for other in writer.sources_at([file.path]).get(file.path, []):
                if other.id and other.id not in by_id and self._machine.may_own(other):
                    for overwritten in writer.source_rows([other.id]):
                        self.remove(file, overwritten[other.id])
                    writer.delete_sources([other.id])
            name = _name_after_move(source.name, file)
            moved[source.id] = source._replace(path=file.path, name=name, machine=self._machine.id)
        writer.save_sources(list(moved.values()))
        for shapes in writer.source_rows(list(by_id)):
            renamed = [
                row._replace(name=moved[source_id].name + row.name.removeprefix(by_id[source_id].name))
                for source_id, rows in shapes.items()
                for row in rows
            ]
            writer.edit(renamed)
            self._report.moved += len(renamed)

    def relabel(self, files: Sequence[InputFile]) -> None:
        """Apply the label options to files whose content has not changed."""
        stored = self.writer.sources_at([file.path for file in files])
        pairs = [(file, self._machine.choose_source(stored.get(file.path, []), file.content)) for file in files]
        known = {source.id or 0: (file, source) for file, source in pairs if source and source.content == file.content}
        for shapes in self.writer.source_rows(list(known)):
            self.writer.edit([self._relabelled_row(row, *known[i], None) for i, rows in shapes.items() for row in rows])
        self.writer.save_sources([self._with_label_options(source, file) for file, source in known.values()])

    def replace(self, files: Sequence[ParsedFile]) -> None:
        """Make each file's stored shapes those that were just read. A shape that has not changed keeps its id."""
        writer = self.writer
        stored = writer.sources_at([parsed.file.path for parsed in files])
        old_sources = [
            self._machine.choose_source(stored.get(parsed.file.path, []), parsed.source.content) for parsed in files
        ]
        new_sources = [self.updated_source(parsed, old) for parsed, old in zip(files, old_sources, strict=True)]
        source_ids = writer.save_sources(new_sources)
        shapes = writer.shapes_by_source(old.id or 0 for old in old_sources if old)
        new_shapes: list[_NewShape] = []
        for parsed, old, new, source_id in zip(files, old_sources, new_sources, source_ids, strict=True):
            entries = [
                entry._replace(name=new.name + entry.name.removeprefix(parsed.source.name)) for entry in parsed.entries
            ]
            if old and shapes[source_id]:
                new_shapes += self._reconcile(ParsedFile(parsed.file, new, entries), old, shapes[source_id])
            else:
                new_shapes += (_NewShape(self._labelled_entry(entry, parsed.file, new), source_id) for entry in entries)
                self._report.added += len(entries)
        self._add(new_shapes)

    def prune(self, gone: Sequence[SourceFile]) -> None:
        """Delete the sources of deleted files, and their shapes."""
        current = set(self.writer.sources_with("id", (source.id or 0 for source in gone)))
        # Another ingest may have found some of these files at new paths meanwhile.
        files = {
            source.id or 0: InputFile(shown=source.path, absolute=source.path, path=source.path, name=source.name)
            for source in gone
            if source in current
        }
        for shapes in self.writer.source_rows(list(files)):
            for source_id, rows in shapes.items():
                self._save_manual_labels(files[source_id], rows)
            self._report.removed += self.writer.delete([row.id for rows in shapes.values() for row in rows])
        self.writer.delete_sources(list(files))

    def add(self, parsed: ParsedFile) -> None:
        """Insert some shapes of a file, whose source is stored, as new ones."""
        file, source, entries = parsed
        self._add([_NewShape(self._labelled_entry(entry, file, source), source.id or 0) for entry in entries])
        self._report.added += len(entries)

    def keep(self, file: InputFile, old: SourceFile, identical: Sequence[tuple[ShapeRow, Entry]]) -> None:
        """Bring the names, labels and metadata of stored shapes up to date with the entries that are identical."""
        updated = ((row, self._updated_row(row, entry, file, old)) for row, entry in identical)
        self.writer.edit([new for row, new in updated if new != row])
        self._report.unchanged += len(identical)

    def reconcile(
        self, parsed: ParsedFile, old: SourceFile, rows: list[ShapeRow], surviving_names: Set[str], *, is_part: bool
    ) -> None:
        """Replace some stored `rows` of a file by some of its entries, as `replace` does for all.

        `surviving_names` are the old names of other shapes that stay, and `is_part` says that the file has others.
        """
        self._add(self._reconcile(parsed, old, rows, surviving_names, is_part))

    def remove(self, file: InputFile, rows: Sequence[ShapeRow]) -> None:
        """Delete shapes that their file no longer holds."""
        self._delete_keeping_labels(file, rows)
        self._report.removed += len(rows)

    def updated_source(self, parsed: ParsedFile, old: SourceFile | None) -> SourceFile:
        """The source to store for a file that was just read. It keeps the id, name and label options of `old`."""
        source = parsed.source._replace(id=None, machine=self._machine.id, label_from=None, labelling=None)
        if old:
            kept = {key: getattr(old, key) for key in ("id", "name", "label_from", "labelling")}
            source = source._replace(**kept, machine=old.machine or self._machine.id)
        return self._with_label_options(source, parsed.file)

    def _with_label_options(self, source: SourceFile, file: InputFile) -> SourceFile:
        """The source with this ingest's label options, and with this machine if it had none."""
        return source._replace(
            machine=source.machine or self._machine.id,
            labelling=self._labelling.fingerprint(file.absolute) or source.labelling,
            label_from=self._labelling.rule_to_remember(source.label_from),
        )

    def _reconcile(
        self,
        parsed: ParsedFile,
        old: SourceFile,
        rows: list[ShapeRow],
        surviving_names: Set[str] = frozenset(),
        is_part: bool = False,
    ) -> list[_NewShape]:
        """Update the stored `rows` that stay, delete the others, and return the shapes that must be inserted."""
        file, new, entries = parsed
        descriptions = self.writer.descriptions([row.id for row in rows])
        fixed = self._reviewed_rows(parsed, old, rows)
        fixed_ids = {row.id for row in fixed}
        rows = [row for row in rows if row.id not in fixed_ids]
        identical, rows, entries = _pair_identical(rows, entries, descriptions)
        self.keep(file, old, identical)
        entries = self._keep_reviewed(parsed._replace(entries=entries), old, fixed, descriptions)
        replacements = _find_replacements(
            rows,
            entries,
            descriptions,
            some_identical=is_part or bool(identical or fixed),
            same_bytes=old.content == new.content,
        )
        paired_ids = {row.id for row in replacements.values()}
        names = {entry.name for position, entry in enumerate(entries) if position not in replacements}
        # An unpaired shape counts as replaced if a new shape takes its name, but does not pass on its label.
        overwritten = [row for row in rows if row.id not in paired_ids and row.name in names]
        # A file that was only partly read has no `read_as`. Its missing shapes are not removed.
        removed = [row for row in rows if row.id not in paired_ids and row.name not in names and new.read_as]
        self.writer.delete(list(paired_ids))
        self._delete_keeping_labels(file, overwritten + removed)
        self._report.replaced += len(replacements) + len(overwritten)
        self._report.added += len(entries) - len(replacements) - len({row.name for row in overwritten})
        self._report.removed += len(removed)
        # An unchanged manifest was written before the shapes were renumbered, so its `#part` rows mean the shapes that
        # had those names. A new shape that takes the old name of a surviving one must not get its row.
        survivors = {row.name for row, _ in identical} | {row.name for row in (*replacements.values(), *fixed)}
        new_shapes = []
        for position, entry in enumerate(entries):
            if position in replacements:
                row = self._updated_row(replacements[position], entry, file, old)
                new_shapes.append(_NewShape(entry, old.id or 0, row))
            else:
                is_taken = new.labelling == old.labelling and (entry.name in survivors or entry.name in surviving_names)
                labelled = self._labelled_entry(entry, file, new, by_part=not is_taken)
                new_shapes.append(_NewShape(labelled, old.id or 0))
        return new_shapes

    def _reviewed_rows(self, parsed: ParsedFile, old: SourceFile, rows: list[ShapeRow]) -> list[ShapeRow]:
        """The rows whose outlines a person has reviewed, and which still fit the file. The others get a warning."""
        candidates, fitting = [row for row in rows if reviewed.review_of(row)], []
        for row in candidates:
            defaults = Settings().updated(json.loads(self.writer.recorded_settings())).read
            options, same_bytes = (
                defaults.updated(json.loads(parsed.source.options)),
                old.content == parsed.source.content,
            )
            if reviewed.still_applies(row, parsed.entries, options, same_bytes=same_bytes):
                fitting.append(row)
            else:
                cause = "its sheet or marker" if same_bytes else "the picture"
                self._warn(parsed.file, f"{cause} has changed, so an outline that was reviewed by hand was read anew")
        return fitting

    def _keep_reviewed(
        self, parsed: ParsedFile, old: SourceFile, rows: list[ShapeRow], descriptions: dict[int, Description]
    ) -> list[Entry]:
        """Bring reviewed shapes up to date, but for their outlines. Returns the entries that are other objects."""
        file, source, entries = parsed
        for row in rows:
            readings = reviewed.readings_of(row, descriptions[row.id], entries, source.name)
            if readings:
                updated = reviewed.with_outline_of(row, self._updated_row(row, entries[readings[0]], file, old))
            else:
                updated = self._relabelled_row(row, file, old, None)
            self.writer.edit([updated] if updated != row else [])
            entries = [entry for position, entry in enumerate(entries) if position not in readings]
        self._report.unchanged += len(rows)
        return entries

    def _labelled_entry(self, entry: Entry, file: InputFile, source: SourceFile, *, by_part: bool = True) -> Entry:
        """A new shape with its label and manifest metadata. Without `by_part`, a row for its `#part` is ignored."""
        part = entry.name.removeprefix(source.name) if by_part else ""
        label = (
            self._labelling.label_of(file.absolute, part)[0]
            or label_by_rule(source.label_from, file.absolute)
            or entry.label
        )
        metadata = self._labelling.with_metadata(entry.metadata, file.absolute, part)
        is_same = (label, metadata) == (entry.label, entry.metadata)
        return entry if is_same else entry._replace(label=label, metadata=metadata)

    def _updated_row(self, row: ShapeRow, entry: Entry, file: InputFile, old: SourceFile) -> ShapeRow:
        """A stored row with the name, metadata, size and label of its new reading, `entry`."""
        metadata = entry.metadata
        if old.labelling:  # The old metadata is kept, because a manifest may have added to it.
            kept = {key: value for key, value in json.loads(row.metadata).items() if key not in _READER_METADATA}
            metadata = metadata_json(kept | json.loads(metadata))
        row = row._replace(name=entry.name, metadata=metadata, mask_confidence=entry.mask_confidence)
        row = row._replace(**entry.size._asdict())
        return self._relabelled_row(row, file, old, entry.label)

    def _relabelled_row(self, row: ShapeRow, file: InputFile, old: SourceFile, label_in_file: str | None) -> ShapeRow:
        """A stored row with the label options applied.

        The label changes only if the label that ingest finds for the shape has changed. A label that was given by hand
        is replaced only by an explicit one, from `--label` or a manifest.
        """
        part = row.name.removeprefix(old.name)
        offered, explicit = self._labelling.label_of(file.absolute, part)
        if old.labelling and old.labelling == self._labelling.fingerprint(file.absolute):
            # The same options were applied before. The shape may have been renumbered since, so they could now give it
            # the label of another shape.
            return row
        row = row._replace(metadata=self._labelling.with_metadata(row.metadata, file.absolute, part))
        found = offered or (label_in_file if old.labelling is None else None)
        if found is None or found == row.found_label:
            return row
        if row.label in (row.found_label, found):
            return row._replace(label=found, found_label=found)
        if explicit:
            self._warn(file, f"the label {row.label!r}, given by hand, became {found!r} by --label or --manifest")
            return row._replace(label=found, found_label=found)
        self._warn(
            file, f"the label {row.label!r}, given by hand, stays in place of {found!r}; --manifest overrules it"
        )
        return row._replace(found_label=found)

    def _delete_keeping_labels(self, file: InputFile, rows: Sequence[ShapeRow]) -> None:
        """Delete shapes that have no replacement, and keep the labels that were given to them by hand."""
        self._save_manual_labels(file, rows)
        self.writer.delete([row.id for row in rows])

    def _save_manual_labels(self, file: InputFile, rows: Sequence[ShapeRow]) -> None:
        """Save the labels that were given by hand to these shapes as displaced labels, with a warning for each."""
        by_hand = {row.id: row.label for row in rows if row.label is not None and row.label != row.found_label}
        if not by_hand:
            return
        descriptions = self.writer.descriptions(list(by_hand))
        self.writer.save_displaced_labels({descriptions[i].placement_digest(): label for i, label in by_hand.items()})
        for label in by_hand.values():
            self._warn(file, f"the shape labelled {label!r} by hand is no longer in it; the label returns if it does")

    def _add(self, new_shapes: Sequence[_NewShape]) -> None:
        """Insert shapes. A replacement inherits its labels, and any other gets its displaced label if it has one."""
        writer = self.writer
        ids = writer.add([each.entry for each in new_shapes], [each.source_id for each in new_shapes])
        writer.edit([each.replaces._replace(id=i) for i, each in zip(ids, new_shapes, strict=True) if each.replaces])
        if writer.has_any(displaced_labels.c.figure):
            digests = {
                i: each.entry.description.placement_digest()
                for i, each in zip(ids, new_shapes, strict=True)
                if not each.replaces
            }
            displaced = writer.pop_displaced_labels(digests.values())
            writer.relabel({i: displaced.pop(digest) for i, digest in digests.items() if digest in displaced})

    def _warn(self, file: InputFile, sentence: str) -> None:
        self._report.warnings.append(f"{file.shown}: {sentence}")


def _name_after_move(name: str, file: InputFile) -> str:
    """A moved source's new name: the end of its new path, with at least as many components as the old `name`.

    The old name stays if the new path still ends with it.
    """
    components, depth = PurePath(file.absolute).parts[1:], name.count("/") + 1
    if "/".join(components[-depth:]) == name or file.name.count("/") + 1 < depth:
        return storable("/".join(components[-depth:]))
    return file.name


def _pair_identical(
    rows: list[ShapeRow], entries: list[Entry], descriptions: dict[int, Description]
) -> tuple[list[tuple[ShapeRow, Entry]], list[ShapeRow], list[Entry]]:
    """Pair the rows and entries that have the same geometry and pose, whatever their names.

    Returns:
        The pairs, the unpaired rows, and the unpaired entries.
    """
    unpaired: dict[int, dict[int, ShapeRow]] = defaultdict(dict)
    for row in rows:
        unpaired[descriptions[row.id].placement_digest()][row.id] = row
    named = {row.name: row.id for row in rows}
    digests = [entry.description.placement_digest() for entry in entries]
    found: dict[int, ShapeRow] = {}
    # Among identical copies of a shape, those with the same name are paired first.
    for position, entry in enumerate(entries):
        if named.get(entry.name) in unpaired[digests[position]]:
            found[position] = unpaired[digests[position]].pop(named[entry.name])
    for position, digest in enumerate(digests):
        if position not in found and unpaired[digest]:
            found[position] = unpaired[digest].pop(next(iter(unpaired[digest])))
    return (
        [(row, entries[position]) for position, row in found.items()],
        [row for copies in unpaired.values() for row in copies.values()],
        [entry for position, entry in enumerate(entries) if position not in found],
    )


def _find_replacements(
    rows: list[ShapeRow],
    entries: list[Entry],
    descriptions: dict[int, Description],
    *,
    some_identical: bool,
    same_bytes: bool,
) -> dict[int, ShapeRow]:
    """For each entry that is a new reading of a stored shape, that shape's row, by the entry's position.

    Args:
        rows: The stored shapes that are not identical to any entry.
        entries: The new shapes that are not identical to any row.
        descriptions: The descriptions of the rows, by id.
        some_identical: Whether other shapes of the file are identical, so the picture as a whole has not moved.
        same_bytes: Whether the file is unchanged, and was only read again.
    """
    if same_bytes and not some_identical and len(rows) == len(entries) == 1:
        return {0: rows[0]}  # This is the file's only shape, read in another way.
    from shapedb.ingest.pairing import pair_shapes  # SciPy is slow to import.

    old, new = [descriptions[row.id] for row in rows], [entry.description for entry in entries]
    positions = {entry.name: position for position, entry in enumerate(entries)}
    same_names = {index: positions[row.name] for index, row in enumerate(rows) if row.name in positions}
    pairs = pair_shapes(old, new, same_names, may_be_translated=not (some_identical or same_bytes))
    replacements = {new_index: rows[old_index] for new_index, old_index in pairs.items()}
    # In an unchanged file, a page number or an id still names the same shape. The number of an object that was split
    # from a picture, which has a "bbox", may not.
    if same_bytes:
        taken = {row.id for row in replacements.values()}
        named = {row.name: row for row in rows if row.id not in taken and '"bbox"' not in row.metadata}
        for position, entry in enumerate(entries):
            if position not in replacements and entry.name in named:
                replacements[position] = named.pop(entry.name)
    return replacements
