"""The access rules on every route, suggestions, spreadsheets, and lists of a large collection."""

import csv
import re
import sqlite3
import time
from contextlib import closing

from shapedb import ShapeDB
from shapedb.web.api import create_app

# Every other route must be refused by a read-only server, so a new one is refused until it is listed here.
READING = """GET info, GET shapes, GET ids, GET drawings, GET shapes/1, GET shapes/1/photograph, GET shapes/1/similar,
GET map, POST search, POST find, POST classify, POST spreadsheet, POST duplicates, POST score, GET jobs, GET jobs/1,
DELETE jobs/1"""


def test_every_route_keeps_the_access_rules(client_of, db, tmp_path):
    paths = create_app(db, writable=True).openapi()["paths"]
    routes = [(verb.upper(), re.sub("{.*?}", "1", path)) for path, verbs in paths.items() for verb in verbs]
    token = {"Authorization": "Bearer sesame"}
    refusals = [
        (401, {}),
        (401, {"Authorization": "Bearer wrong"}),
        (400, token | {"Host": "rebound.example"}),
        (403, token | {"Origin": "http://other.example"}),
        (403, token | {"Sec-Fetch-Site": "cross-site"}),
        (413, token | {"Content-Length": str(17 << 20)}),
    ]
    with client_of(db, token="sesame") as client:
        for route in [*routes, ("GET", "/openapi.json")]:
            statuses = [client.request(*route, headers=headers).status_code for _, headers in refusals]
            assert statuses == [status for status, _ in refusals], route
    with client_of(db, writable=False) as client:
        allowed = {f"{verb} {path[5:]}" for verb, path in routes if client.request(verb, path).status_code != 403}
    assert allowed == set(re.split(r",\s", READING)) and len(routes) > 30
    assert not db.history() and not list(tmp_path.glob("*.originals"))


def test_a_class_that_has_no_label_yet_gets_no_suggestion(client_of, stocked):
    with ShapeDB(stocked) as db, client_of(db) as client:
        truth = {record.id: record.label for record in db.records()}
        db.relabel([i for i, label in truth.items() if label not in ("gear", "key") or i % 5 > 1], None)
        groups = client.get("/api/suggestions").json()["groups"]
    assert {group["label"] for group in groups if group["likely"]} == {"gear", "key"}
    assert all(truth[each["id"]] == group["label"] for group in groups if group["label"] for each in group["shapes"])
    assert sum(len(group["shapes"]) for group in groups) == 36
    best = [group["shapes"][0]["confidence"] for group in groups if group["likely"]]
    assert best == sorted(best, reverse=True)


def test_a_spreadsheet_has_sizes_and_metadata_and_text_stays_text(api, db):
    db.add([(0, 0), (40, 0), (0, 30)], "=1+1", "Érable", {"site": "north", "area": 1}, outline=True, unit="mm")
    table = {"format": "csv", "ids": [9, 1], "columns": ["distance"], "rows": [[0.1], [0.2]]}
    [row] = csv.DictReader(api.post("/api/spreadsheet", json=table).content.decode("utf-8-sig").splitlines())
    wanted = {"name": "'=1+1", "label": "Érable", "area": "600.0", "distance": "0.2", "site": "north"}
    assert row == row | wanted | {"unit": "mm", "metadata.area": "1"}
    assert api.post("/api/spreadsheet", json=table | {"rows": [[1]]}).status_code == 422


def test_a_page_of_100_000_shapes_takes_no_longer_than_a_few_scans_of_their_rows(api, db, tmp_path):
    db.add([(0, 0), (4, 0), (0, 3)], outline=True)
    with closing(sqlite3.connect(tmp_path / "shapes.db")) as sql, sql:
        own = {"id": "n", "name": "'leaf-' || n", "label": "nullif('kind' || (n % 50), 'kind0')", "source": "1"}
        own["mask_confidence"] = "1 - n / 100001.0"
        columns = ", ".join(own.get(row[1], row[1]) for row in sql.execute("pragma table_info(shapes)"))
        numbers = "with recursive ns(n) as (select 2 union all select n + 1 from ns where n < 100000)"
        sql.execute(f"{numbers} insert into shapes select {columns} from ns, shapes")
        sql.execute("update revisions set last_id = 100000, shapes = 100000 where number > 0")
        # Only the last shapes get blobs, so a request that reads any other fails.
        for table in ("moments", "features", "geometries"):
            sql.execute(f"insert into {table} select s.id, data from shapes s, {table} where s.id > 98000")
        start = time.process_time()
        sql.execute("select * from shapes").fetchall()
        scan = time.process_time() - start
    pages = {"offset=99976": 100_000, "only=unlabelled&offset=1977": 2001, "only=unreviewed": 99_999}
    pages |= {"label=kind7&offset=1976": 2000, "name=LEAF-999&offset=11": 111, "only=doubtful&label=kind7": 1600}
    api.get("/api/shapes?offset=99976")
    for query, total in pages.items():
        start = time.process_time()
        info, page = (api.get(address).json() for address in ("/api/info", f"/api/shapes?{query}"))
        assert (len(page["shapes"]), page["total"], info["unlabelled"]) == (24, total, 2001), query
        assert time.process_time() - start < 3 * scan, query
