"""Uploads, their jobs, and the folder of originals."""

import io
import shutil
import zipfile

import pytest
from services import wait_for

from shapedb import ShapeDB


@pytest.fixture(scope="module")
def pictures(samples):
    return [file.read_bytes() for file in sorted(samples.rglob("*.png"))]


def zipped(members):
    with zipfile.ZipFile(buffer := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in members:
            archive.writestr(name, data)
    return buffer.getvalue()


def kept(tmp_path):
    return sorted(file for file in (tmp_path / "shapes.db.originals").rglob("*") if file.is_file())


def has_photograph(client, shape_id):
    return client.get(f"/api/shapes/{shape_id}/photograph").raise_for_status().json() is not None


def test_folders_and_zips_give_labels_and_what_is_left_out_is_listed(api, db, pictures, tmp_path):
    archive = zipped([("more/elm/a.png", pictures[2]), ("more/__MACOSX/._a.png", b"x"), ("more/list.doc", b"x")])
    files = [("oak/a.png", pictures[0]), ("loose.png", pictures[1]), ("more.zip", archive)]
    bad = [("oak/empty.png", b""), ("cut.zip", archive[:80]), ("map.dbf", b"x"), (".hidden.png", pictures[3])]
    job = api.add_files([*files, *bad], label_from="folders")
    assert {each.name: each.label for each in db.records()} == {
        "loose.png": None,
        "more/elm/a.png": "elm",
        "oak/a.png": "oak",
    }
    refused = {line.partition(": ")[0] for line in job["ingested"]["refused"]}
    assert refused == {"more/list.doc", *(name for name, _ in bad)}
    assert sorted(file.read_bytes() for file in kept(tmp_path)) == sorted(pictures[:3])
    # Another picture under a stored name joins it, and the same picture under another name does not.
    again = api.add_files([("oak/a.png", pictures[4]), ("b.png", pictures[0])])
    assert (again["ingested"]["added"], len(db), len(kept(tmp_path))) == (1, 4, 4)
    assert [api.post(f"/api/undo/{each['undo']}").status_code for each in (job, again)] == [204, 204] and not len(db)


def test_no_name_leads_out_of_the_folder_of_originals(api, db, pictures, tmp_path):
    names = ["../up.png", "../../../up.png", f"{tmp_path}/absolute.png", "..\\..\\back.png", "C:\\drive.png", "nul.png"]
    names += ["a\0b\n.png", "é" * 900 + ".png", "d/" * 900 + "deep.png", "same.png", "same.png", "same.png/below.png"]
    inner = zipped(zip(names[:4], pictures[20:], strict=False))
    job = api.add_files([*zip(names, pictures, strict=False), ("../inner.zip", inner)])
    assert (job["state"], job["ingested"]["refused"], len(db)) == ("done", [], len(names) + 4)
    assert len(kept(tmp_path)) == len(db) and not any(each.name.startswith(("/", "..")) for each in db.records())


def test_a_wrong_option_or_piece_is_refused_and_the_upload_stays(api, pictures, tmp_path):
    address = api.send_files([("a.png", pictures[0])])
    assert api.put(f"{address}/files/0?path=a.png&offset=3", content=b"x").status_code == 409
    assert "sheet must be" in api.post(f"{address}/ingest", json={"reading": {"sheet": "a9"}}).json()["detail"]
    assert [api.delete(address).status_code for _ in range(2)] == [204, 404] and not kept(tmp_path)


def test_a_cancelled_addition_keeps_what_it_stored_and_can_be_finished(api, db, pictures, tmp_path):
    files = [(f"{number:03}.png", data + bytes(number)) for number, data in enumerate(pictures * 5)]
    started = api.post(f"{api.send_files([('all.zip', zipped(files))])}/ingest", json={})
    wait_for(lambda: len(db))
    assert api.post("/api/rereadings", json={"ids": [1]}).status_code == 409
    api.delete(f"/api/jobs/{started.json()['id']}")
    job = api.finished(started)
    assert job["state"] == "cancelled" and job["ingested"]["added"] == len(db) == len(kept(tmp_path)) < len(files)
    stored = len(db)
    assert api.add_files(files[: stored + 2])["ingested"]["added"] == 2
    api.post(f"/api/undo/{job['undo']}").raise_for_status()
    assert len(db) == 2


def test_photographs_follow_a_moved_collection_and_a_changed_one_is_not_shown(client_of, pictures, tmp_path):
    (tmp_path / "old").mkdir()
    with ShapeDB(tmp_path / "old/shapes.db") as db, client_of(db) as client:
        client.add_files([(f"oak/{number}.png", pictures[number]) for number in range(3)])
    shutil.move(tmp_path / "old", tmp_path / "new")
    _, changed, deleted = kept(tmp_path / "new")
    changed.write_bytes(pictures[9])
    deleted.unlink()
    with ShapeDB(tmp_path / "new/shapes.db") as db, client_of(db) as client:
        assert [has_photograph(client, shape_id) for shape_id in (1, 2, 3)] == [True, False, False]
        assert [each.name for each in db.records()] == ["oak/0.png", "oak/1.png", "oak/2.png"]
        assert "moved or changed" in client.get("/api/shapes/2/outline").json()["detail"]
        assert client.add_files([("2.png", pictures[2])])["ingested"]["added"] == 0 and has_photograph(client, 3)
