"""Tables and arrays of points, and manifests."""

EXTENSIONS = {
    "tables.table.read": ".csv .tsv .txt .xy .dat",
    "tables.arrays.read_npy": ".npy",
    "tables.arrays.read_npz": ".npz",
}
