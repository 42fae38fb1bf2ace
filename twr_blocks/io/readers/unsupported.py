"""Files that are no channel files, or not yet: what each is, and what to do with it."""

import re
import zipfile

_TORCH = (
    "a PyTorch file, which could run code; if you trust it, convert it with "
    "numpy.save('h.npy', torch.load(path).numpy())"
)
_SPREADSHEET = "a spreadsheet; save it as CSV"
#: The reason to refuse a file, by a pattern of its first bytes. The first match counts.
_BY_START = {
    rb"version https://(git-lfs|hawser)\.": "a Git LFS pointer; fetch the file with git lfs pull",
    rb"[./]*(git/)?annex/objects/": "a git-annex pointer; fetch the file with git annex get",
    rb"outs:\s+- ": "a DVC pointer; fetch the file with dvc pull",
    rb"(?i)\s*<(!doctype html|html)": "a web page; download the raw file in its place",
    rb"Octave-1-": "Octave's binary format; save it with -v7",
    rb"\x89HDF": "an HDF5 file that is cut short",
    rb"MATLAB 7\.3": "a MATLAB 7.3 file that is cut short",
    rb"\x80\x02\x8a\x0al\xfc\x9c": _TORCH,
    rb"\x80[\x02-\x05]": "a pickle, which could run code; save the array with numpy.save",
    rb"(?s).{4}\0{4}\{\"": "a safetensors file; save the array with numpy.save",
    rb"PAR1|ARROW1": "a Parquet or Arrow table; save its numbers with numpy.save",
    rb"\xd0\xcf\x11\xe0": _SPREADSHEET,
    rb"BZh\d1AY|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd": "a packed file; unpack it first",
}


def refuse_by_start(head: bytes) -> None:
    """Raise ``ValueError`` if these first bytes show a file that no reader takes."""
    for pattern, reason in _BY_START.items():
        if re.match(pattern, head):
            raise ValueError(reason)


def refuse_other_archive(path: str) -> None:
    """Raise ``ValueError`` for a zip archive that is no .npz file."""
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
    if "xl/workbook.xml" in names or "content.xml" in names:
        raise ValueError(_SPREADSHEET)
    if any(name.endswith("/data.pkl") for name in names):
        raise ValueError(_TORCH)
    if any(name.endswith((".mat", ".csv", ".h5", ".npz", ".txt")) for name in names) and not any(
        name.endswith(".npy") for name in names
    ):
        raise ValueError("a zip archive; unpack it first")
