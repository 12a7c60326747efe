"""What labelling, mapping and morphometric tools write."""

EXTENSIONS = {
    "annotations.documents.read": ".json .geojson",
    "annotations.imagej.read_roi": ".roi",
    "annotations.shapefile.read": ".shp",
    "annotations.geopackage.read": ".gpkg",
    "annotations.tps.read": ".tps",
}
