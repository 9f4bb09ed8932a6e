"""The text of a file that a person or another program wrote."""

import os
import re

from .errors import FileError

_ENCODINGS = ["utf_8", "utf_16", "utf_16_le", "utf_16_be", "utf_32", "utf_32_le", "utf_32_be", "cp1252", "latin_1"]
_NOT_TEXT = {b"\x89HDF": "an HDF5 file", b"PK\x03\x04": "a workbook or an archive", b"\xd0\xcf\x11\xe0": "a workbook"}


def read_text(path: str | os.PathLike[str], limit: int, wanted: str, if_long: str) -> str:
    """With plain line ends. `wanted` says what the file should be, and `if_long` how to get below `limit` bytes."""
    from charset_normalizer import from_bytes

    try:
        with open(path, "rb") as file:
            data = file.read(limit + 1)
    except OSError as error:
        raise FileError(f"cannot read {path}: {error.strerror}; give the name of {wanted}") from None
    if kind := _NOT_TEXT.get(data[:4]):
        raise FileError(f"{path} is not a text file, but {kind}; give {wanted}")
    if len(data) > limit:
        raise FileError(f"{path} is past the limit of {limit // 2**20} MiB; {if_long}")
    readings = from_bytes(data, cp_isolation=_ENCODINGS, threshold=10.0, preemptive_behaviour=False)
    # The library ranks them as prose, and would take the symbols of physics in valid UTF-8 for a code page's noise.
    texts = [str(each) for each in sorted(readings, key=lambda each: each.encoding != "utf_8") if "\0" not in str(each)]
    if not texts:
        raise FileError(f"{path} is not a text file; give {wanted}")
    return re.sub(r"\r+\n|\r", "\n", texts[0])
