"""The name of the compiled library. The build hook runs this file alone, so it imports nothing of the package."""

import hashlib
from pathlib import Path


def library_path() -> Path:
    """Beside its sources and named after them, so that one built from other sources is never used."""
    folder = Path(__file__).parent
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sorted(folder.glob("*.[ch]")))).hexdigest()
    return folder / f"kernel-{digest[:12]}.bin"
