"""What a file is, by its first bytes, and what to do about one that is not read here."""

import re

_AS_TABLE = "Export its data as csv or Parquet."
_OCTAVE = "In Octave, write it with save('-v7', ...)."
_RECORDING = "Turn it into curves with `lvpca band-power` first."
_RAW = "a wearable's raw file. Export the readings as csv with the device's software, or with GGIR."
_UNPACK = "Unpack it, and name the file that holds the curves."

_READ = {
    "Parquet": rb"PAR1\x15",
    "Feather": rb"ARROW1\x00",
    "Stata": rb"<stata_dta>|[\x68-\x73][\x01\x02]\x01\x00",
    "SPSS": rb"\$FL[23]",
    "SAS": rb"\x00{12}\xc2\xea\x81\x60",
    "SAS transport": rb"HEADER RECORD\*{7}LIB",
    "R": rb"RD[XAB][23]\r?\n|X\n\x00\x00\x00[\x02\x03]",
    "MATLAB": rb"MATLAB \d\.\d MAT-file",
    "NumPy": rb"\x93NUMPY",
}
_NOT_READ = {
    rb"# Created by Octave|Octave-1-[LB]": f"a file in Octave's own format. {_OCTAVE}",
    rb"\x89HDF": f"an HDF5 file, as of netCDF, NWB or Octave. Save the array as npz. {_OCTAVE}",
    rb"CDF[\x01\x02\x05]": "a netCDF file. Save the array as npz.",
    rb"\x00{12}\xc2\xea\x81\x63": "a catalog of SAS formats. Name the sas7bdat file.",
    rb"\*\*COMPRESSED\*\*": f"a SAS CPORT file. {_AS_TABLE}",
    rb".{0,200}SPSS PORT FILE": "a portable SPSS file. Save it as sav.",
    rb"SQLite format 3": f"an SQLite database, as ActiGraph's agd files are. {_AS_TABLE}",
    rb".{4}Standard (Jet|ACE) DB": f"an Access database. {_AS_TABLE}",
    rb"FEA1\x00": f"a Feather file of version 1. {_AS_TABLE}",
    rb"\x80[\x02-\x05]": "a pickle, which can run code and is never loaded. Save as npz or csv.",
    rb"0 {7}.{160}\d\d\.\d\d\.\d\d|\xffBIOSEMI|Brain ?Vision Data": f"a recording. {_RECORDING}",
    rb"MD\xfc\x03|[\x0c\x0e].{7}\.FIT|Device Identity\r?\n": _RAW,
    rb"\(\xb5/\xfd|7z\xbc\xaf|Rar!\x1a|.{257}ustar *\x00": f"an archive. {_UNPACK}",
    rb"%PDF": f"a PDF document. {_AS_TABLE}",
    rb"\x89PNG|\xff\xd8\xff|GIF8[79]a": "an image, and holds no table.",
    rb"(?i:\s*<(!doctype|html|\?xml|table))": f"an HTML or XML document. {_AS_TABLE}",
    rb'\s*(\[\s*[\[{]|\{\s*")': f"a JSON file. {_AS_TABLE}",
    rb"version https://git-lfs": "a Git LFS pointer, not the data. Run `git lfs pull`.",
}
# These formats have no first bytes of their own, or share them with workbooks.
BY_SUFFIX = {
    ".numbers": "a file of Apple's Numbers. Save the sheet as xlsx or csv.",
    ".gt3x": _RAW,
    **dict.fromkeys((".fst", ".qs", ".qs2"), "a file of an R package. Write it with saveRDS()."),
    **dict.fromkeys((".jmp", ".mtw", ".omv", ".jasp"), f"a program's own file. {_AS_TABLE}"),
    **dict.fromkeys(
        (".pkl", ".pickle", ".joblib"), "a pickle, which can run code. Save as npz or csv."
    ),
    **dict.fromkeys((".edf", ".bdf", ".fif", ".vhdr", ".set"), f"a recording. {_RECORDING}"),
}


def format_of(start: bytes) -> str | None:
    """The name of a binary format that is read."""
    return next((name for name, signature in _READ.items() if re.match(signature, start)), None)


def refusal_of(start: bytes) -> str | None:
    """Complete "this is ..." for a format that is not read."""
    return next((x for first, x in _NOT_READ.items() if re.match(first, start, re.DOTALL)), None)
