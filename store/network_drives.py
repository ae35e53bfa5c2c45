"""Whether a file lies on another computer, where SQLite cannot rely on its locks."""

import subprocess
import sys
from pathlib import Path

_MOUNTS = Path("/proc/mounts")
_NETWORK_FILE_SYSTEMS = ("nfs", "cifs", "smb", "fuse.sshfs", "9p", "afs", "ceph", "lustre", "glusterfs")


def on_network_share(path: Path) -> bool:
    """False where the system will not say. The file need not exist, but its folder must."""
    path = path.resolve()
    if sys.platform == "win32":
        import ctypes

        return ctypes.windll.kernel32.GetDriveTypeW(path.anchor) == 4  # DRIVE_REMOTE
    try:
        return _by_mount_table(path) if _MOUNTS.exists() else _by_df(path.parent)
    except (OSError, subprocess.SubprocessError):
        return False


def _by_mount_table(path: Path) -> bool:
    entries = [line.split() for line in _MOUNTS.read_text(errors="replace").splitlines()]
    holding = [e for e in entries if len(e) > 2 and path.is_relative_to(e[1].replace("\\040", " "))]
    # Of two mounts at one place, the later hides the earlier.
    innermost = max(reversed(holding), key=lambda entry: len(entry[1]), default=None)
    return innermost is not None and innermost[2].startswith(_NETWORK_FILE_SYSTEMS)


def _by_df(folder: Path) -> bool:
    """For macOS and the BSDs. df finds the volume itself, past firmlinks and in any letter case."""
    listing = subprocess.run(["df", "-P", folder], capture_output=True, timeout=5, check=True).stdout
    source = listing.partition(b"\n")[2].partition(b" ")[0]
    # SMB and AFP show as //user@host/share, NFS and sshfs as host:/path, and WebDAV as a URL.
    return source.startswith(b"//") or b":" in source
