"""Camera raw and DICOM files, which are recognised only to be refused by name."""

import re
from pathlib import Path

DICOM = "DICOM"
CAMERA_RAW = "camera raw"

_SIGNATURES = {
    DICOM: rb".{128}DICM",
    "CR2": rb"II\*\0....CR\x02",
    "CR3": rb"....ftypcrx ",
    "CRW": rb"II....HEAPCCDR",
    "MRW": rb"\0MRM",
    "ORF": rb"IIR[OS]|MMOR",
    "RAF": rb"FUJIFILMCCD-RAW",
    "RW2": rb"IIU\0",
    "X3F": rb"FOVb",
}
#: These start as any TIFF does. Under another name, `tiff/pages.py` knows them by their tags.
_RAW_IN_TIFF = "3FR ARW DCR DNG ERF FFF IIQ KDC MEF MOS NEF NRW PEF SR2 SRF SRW".split()  # noqa: SIM905


def foreign_kind(path: Path, start: bytes) -> str | None:
    """Name the kind of a file that begins with `start`, if it is one of these."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    suffix = path.suffix[1:].upper()
    if suffix in _RAW_IN_TIFF and start.startswith((b"II", b"MM")):
        return suffix
    return DICOM if suffix == "DCM" and start.startswith((b"\x02\0", b"\x08\0")) else None


def refusal(kind: str) -> ValueError:
    """Return the error for a kind of file, with a pointer to what reads it."""
    name = kind if kind in (DICOM, CAMERA_RAW) else f"{kind} {CAMERA_RAW}"
    library = "pydicom" if kind == DICOM else "rawpy"
    return ValueError(
        f"{name} files are not supported; see the recipe for {library} under "
        '"Camera raw and DICOM" in docs/files.md'
    )
