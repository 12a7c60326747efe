"""Tables and arrays of points, and manifests."""

EXTENSIONS = {
    "tables.text.read": ".csv .tsv .txt .xy .dat .wkt",
    "tables.workbook.read": ".xlsx",
    "tables.arrays.read_npy": ".npy",
    "tables.arrays.read_npz": ".npz",
}
