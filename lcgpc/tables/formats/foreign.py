"""The formats that lcgpc does not read, each with a way to convert it."""

import re

from lcgpc.syntax.source import unicode_encoding
from lcgpc.tables.source import Source
from lcgpc_runtime.errors import InputError

_CSV = "Export it as CSV from the program that wrote it."
_UNPACK = "Unpack it, and give the file inside."
_SHEET = "Save it as .xlsx or CSV."


def _pandas(function: str) -> str:
    return f"Convert it in Python: pandas.{function}(FILE).to_csv('table.csv')"


_BY_START = [
    (rb"(?s).{0,80}GRIB...[\x01\x02]", "a GRIB file", "Convert it: cdo -f nc copy FILE field.nc"),
    (rb"(?s).{0,80}BUFR...[\x02-\x04]", "a BUFR file", "Convert it with pdbufr or ecCodes."),
    (rb"\x0e\x03\x13\x01", "an HDF4 file", "Convert it to HDF5 with h4toh5."),
    (rb"\xcd[\xf2\xf3].{2}", "in NASA's CDF", "Convert it to NetCDF with cdflib's cdf_to_xarray."),
    (rb"\xd0\xcf\x11\xe0", "an old or encrypted Excel file", _SHEET),
    (
        rb"TDS[mh]",
        "a TDMS file of LabVIEW",
        "Convert it with npTDMS's as_dataframe, and save as CSV.",
    ),
    (rb"#!TDV|#!SZPLT", "a binary Tecplot file", "Write it from Tecplot as ASCII (.dat)."),
    (rb"SIMPLE  =", "a FITS file", "Convert it with astropy's Table.read, and write it as CSV."),
    (
        rb"SQLite format 3",
        "an SQLite database",
        "Export a table: sqlite3 -csv -header FILE 'QUERY'",
    ),
    (
        rb"II[*+]\0|MM\0[*+]",
        "a TIFF image",
        "Convert a GeoTIFF: gdal_translate -of netCDF FILE a.nc",
    ),
    (rb"\x89PNG", "a PNG image", "Give the numbers that it shows, as a table."),
    (rb"\xff\xd8\xff", "a JPEG image", "Give the numbers that it shows, as a table."),
    (rb"%PDF-", "a PDF document", "Copy its table into a CSV file."),
    (rb"\x80[\x02-\x05]", "a Python pickle, which could run code", _pandas("read_pickle")),
    (rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]", "a data file of R", "Save it from R with write.csv."),
    (rb"<stata_dta>", "a Stata file", _pandas("read_stata")),
    (rb"\$FL[23]", "an SPSS file", _pandas("read_spss")),
    (rb"root\0", "a ROOT file", "Convert it with uproot, and save as Parquet."),
    (rb"CPY[AU]", "a project of Origin", _CSV),
    (rb"LASF", "a LAS point cloud", "Convert it with laspy or las2txt."),
    (rb"\0\0\x27\x0a", "a shapefile", "Convert it: ogr2ogr -f CSV -lco GEOMETRY=AS_XY a.csv FILE"),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf", "a 7z archive", _UNPACK),
    (rb"Rar!", "a RAR archive", _UNPACK),
    (rb"(?s).{257}ustar", "a tar archive", _UNPACK),
    (rb"version https://git-lfs", "a pointer of Git LFS", "Fetch the data: git lfs pull"),
    (rb"(?s).{0,2000}\bFoamFile\s*\{", "a file of OpenFOAM", "Convert the case with foamToVTK."),
    (rb"\$MeshFormat", "a mesh of Gmsh", "Convert it: meshio convert FILE mesh.vtu"),
    (rb"# Created by Octave", "in Octave's text format", "Save it from Octave with save -v7."),
    (rb"(?i)\s*(<!DOCTYPE html|<html)", "a web page", "Download the data file itself."),
    (rb"(?s).{0,300}<Xdmf", "an XDMF file", "Convert it: meshio convert FILE field.vtu"),
    (rb"\s*<\?xml", "an XML file", _CSV),
    (rb'\s*(\{\s*"|\[\s*[\[{])', "a JSON file", _pandas("read_json")),
]
_BY_MEMBER = {
    "content.xml": ("an OpenDocument file", _SHEET),
    "xl/workbook.bin": ("a binary Excel workbook", _SHEET),
    "word/document.xml": ("a Word document", "Copy its table into a CSV file."),
}
_NOT_TEXT = re.compile("[\0-\x08\x0e-\x19]")


def name(source: Source) -> tuple[str, str] | None:
    """What it is, and the remedy."""
    if source.path and source.path.is_dir():
        return "a folder, and no Zarr store", "Give the path of a table in it."
    found = [own for member, own in _BY_MEMBER.items() if member in source.members]
    found += [(what, how) for start, what, how in _BY_START if re.match(start, source.head)]
    return found[0] if found else None


def refuse(source: Source) -> None:
    """If it is in one of these formats."""
    if own := name(source):
        raise InputError(f"{source.name} is {own[0]}; lcgpc does not read that.\n{own[1]}")


def refuse_binary(source: Source) -> None:
    """At once, without reading the rest of it."""
    start = source.head[:4096]
    odd = len(_NOT_TEXT.findall(start.decode(unicode_encoding(start), errors="replace")))
    if odd or not start:
        refuse(source)
    if odd > max(2, len(start) / 100):
        raise InputError(
            f"{source.name} is binary data, in a format that lcgpc does not know.\n{_CSV} "
            "NetCDF, HDF5, MATLAB, VTK, NumPy, Parquet and .xlsx will do too."
        )
