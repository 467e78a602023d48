"""A place for compiled code that works with a read-only home and an arbitrary user id."""

import os
import tempfile
from pathlib import Path


def writable_cache(variable: str, name: str) -> Path | None:
    """The folder that `variable` names, else one in the user's cache, else a temporary one of our own."""
    user_id = os.getuid()
    user_cache = Path(os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache"))
    candidates = [user_cache / "dorfringe", Path(tempfile.gettempdir()) / f"dorfringe-{user_id}"]
    chosen = os.environ.get(variable)
    if chosen and _usable(Path(chosen)):
        return Path(chosen)
    for parent in candidates:
        # Compiled code is executed, so another user's folder will not do.
        if parent.is_absolute() and _usable(parent) and parent.lstat().st_uid == user_id:
            (parent / name).mkdir(exist_ok=True)
            return parent / name
    return None


def _usable(folder: Path) -> bool:
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True
