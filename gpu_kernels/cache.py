"""A place for compiled code that works with a read-only home and an arbitrary user id."""

import os
import tempfile
from pathlib import Path


def writable_cache(variable: str, name: str) -> Path | None:
    """The folder that `variable` names, else one in the user's cache, else a temporary one of our own."""
    chosen = os.environ.get(variable)
    if chosen and _usable(Path(chosen)):
        return Path(chosen)
    # Windows has no user ids, and gives each user a temporary folder.
    user_id = os.getuid() if hasattr(os, "getuid") else None
    user_cache = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA") or os.path.expanduser("~/.cache")
    for parent in (Path(user_cache) / "dorfringe", Path(tempfile.gettempdir()) / f"dorfringe-{user_id or 0}"):
        # Compiled code is executed, so another user's folder will not do.
        if parent.is_absolute() and _usable(parent) and user_id in (None, parent.lstat().st_uid):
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
