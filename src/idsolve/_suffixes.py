"""Suffixes of formats other than JSON, so that JSON is not written under a misleading name."""

import os

from idsolve._atomic import is_stream

# Only known suffixes count, because a name such as `run.3` or `results.out` implies no format.
_NOT_JSON = {
    "tables": "csv tsv tab psv ssv xls xlsx xlsm xlsb xlt xltx ods fods numbers gnumeric dif slk",
    "data": "parquet pq feather arrow ipc orc avro h5 hdf hdf5 nc zarr npy npz mat pkl pickle joblib arff",
    "statistics": "rds rda rdata dta sav zsav por sas7bdat xpt",
    "databases": "db db3 sqlite sqlite3 duckdb sql mdb accdb dbf",
    "other encodings": "xml yaml yml toml ini msgpack bson cbor pb",
    "documents": "html htm xhtml md markdown rst tex rtf pdf ps doc docx odt ppt pptx odp ipynb",
    "pictures": "svg png jpg jpeg gif bmp tif tiff webp eps dot gv",
    "archives": "gz gzip bz2 xz lzma lz4 zst zstd br zip 7z rar tar tgz",
    "diagrams": "xdsl dsl bifxml xmlbif bif net hugin oobn dne neta pgmx uai pomdp",
}


def suffix_of(path: str) -> str:
    return os.path.splitext(path)[1].lower()


def promises_other_than_json(path: str) -> bool:
    """Whether the suffix implies another format. The name of a pipe or a device implies none."""
    suffix = suffix_of(path).removeprefix(".")
    return any(suffix in names.split() for names in _NOT_JSON.values()) and not is_stream(path)
