"""Camera raw, DICOM and video files, which are recognised only to be refused by name."""

import re
import shlex
from pathlib import Path

DICOM = "DICOM"
CAMERA_RAW = "camera raw"
VIDEO = "video"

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
    VIDEO: rb"....ftyp(iso|mp4|qt  |M4V|avc1|3gp)|RIFF....AVI |\x1a\x45\xdf\xa3|YUV4MPEG2",
}
#: These start as any TIFF does. Under another name, `tiff/pages.py` knows them by their tags.
_RAW_IN_TIFF = "3FR ARW DCR DNG ERF FFF IIQ KDC MEF MOS NEF NRW PEF SR2 SRF SRW".split()  # noqa: SIM905
_VIDEOS = "3GP AVI FLV M2TS M4V MKV MOV MP4 MPEG MPG MTS MXF OGV VOB WEBM WMV Y4M".split()  # noqa: SIM905


def foreign_kind(path: Path, start: bytes) -> str | None:
    """Name the kind of a file that begins with `start`, if it is one of these."""
    for kind, signature in _SIGNATURES.items():
        if re.match(signature, start, re.DOTALL):
            return kind
    suffix = path.suffix[1:].upper()
    if suffix in _RAW_IN_TIFF and start.startswith((b"II", b"MM")):
        return suffix
    if suffix == "DCM" and start.startswith((b"\x02\0", b"\x08\0")):
        return DICOM
    return VIDEO if has_video_suffix(path) else None


def has_video_suffix(path: Path) -> bool:
    """Tell whether the name ends like a video's."""
    return path.suffix[1:].upper() in _VIDEOS


def refusal(kind: str, path: Path | None = None) -> ValueError:
    """Return the error for a kind of file, with a pointer to what reads it."""
    if kind == VIDEO:
        video = shlex.quote(str(path or "film.mp4"))
        return ValueError(
            "video files are not supported. Unpack the frames into a new folder with "
            f"`ffmpeg -i {video} frames/%06d.png`, restore them with `blindinpaint restore frames/ "
            "-o clean/ --method retouch --across-frames`, and pack them at the video's frame rate "
            f"with `ffmpeg -framerate 24 -i clean/%06d.png -i {video} -map 0:v -map '1:a?' "
            "-pix_fmt yuv420p clean.mp4`"
        )
    name = kind if kind in (DICOM, CAMERA_RAW) else f"{kind} {CAMERA_RAW}"
    library = "pydicom" if kind == DICOM else "rawpy"
    return ValueError(
        f"{name} files are not supported; see the recipe for {library} under "
        '"Camera raw and DICOM" in docs/files.md'
    )
