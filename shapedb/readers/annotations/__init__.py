"""What labelling, mapping and morphometric tools write."""

EXTENSIONS = {
    "annotations.documents.read": ".json .geojson",
    "annotations.imagej.read_roi": ".roi",
    "annotations.imagej.read_zip": ".zip",
    "annotations.tps.read": ".tps",
}
