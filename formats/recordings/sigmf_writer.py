"""Writing two channels of samples as SigMF."""

import hashlib
import json
import os
import uuid
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ...analysis.arrays import Array
from ...analysis.errors import InputError
from ..paths import replace_file
from ..text import write_atomic
from .sigmf import ARCHIVE, DATA, METADATA


def sigmf_pair(path: str | os.PathLike[str]) -> tuple[Path, Path]:
    """The metadata file and the data file that `write_sigmf` writes for a name."""
    path = Path(path)
    base = path.with_suffix("") if path.suffix.lower() in (METADATA, DATA, ARCHIVE) else path
    return Path(f"{base}{METADATA}"), Path(f"{base}{DATA}")


def write_sigmf(
    path: str | os.PathLike[str],
    blocks: Iterable[Array],
    *,
    sample_rate_hz: float,
    centre_frequency_hz: float | None,
    description: str,
) -> Path:
    """Stream two channels of samples to a SigMF recording.

    SigMF cannot mark a flipped band: conjugate such samples first. If the blocks fail, nothing is replaced.

    Args:
        path: The name of the .sigmf-data and .sigmf-meta pair, with or without either extension.
        blocks: Arrays (n, 2) in any unit, with a column for each channel. Complex ones are written as
            cf32_le, and real ones as rf32_le. An empty block starts a new capture.
        sample_rate_hz: Samples a second in each channel.
        centre_frequency_hz: The radio frequency that 0 Hz in the samples stands for, or None if unknown.
        description: Text for `core:description`.

    Returns:
        The path of the metadata file.

    Raises:
        InputError: If there are no samples, if one is not finite, if the blocks are of another shape or mix
            real with complex, or if the files cannot be written.
    """
    metadata_path, data_path = sigmf_pair(path)
    staged = data_path.with_name(f".{uuid.uuid4().hex}.part")
    tuning = {} if centre_frequency_hz is None else {"core:frequency": float(centre_frequency_hz)}
    try:
        staged.parent.mkdir(parents=True, exist_ok=True)
        try:
            with staged.open("xb") as file:
                datatype, starts, sha512 = _write_samples(data_path, file, blocks)
            metadata = {
                "global": {
                    "core:version": "1.2.0",
                    "core:datatype": datatype,
                    "core:num_channels": 2,
                    "core:sample_rate": float(sample_rate_hz),
                    "core:description": description,
                    "core:recorder": "polbench",
                    "core:sha512": sha512,
                },
                "captures": [{"core:sample_start": start, **tuning} for start in starts],
                "annotations": [],
            }
            # Metadata first: if the rename never comes, its hash exposes any older samples.
            write_atomic(metadata_path, json.dumps(metadata, indent=2, allow_nan=False) + "\n")
            replace_file(staged, data_path)
        finally:
            staged.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(f"{data_path}: cannot write it: {error.strerror}. Choose another place.") from None
    return metadata_path


def _write_samples(path: Path, file: BinaryIO, blocks: Iterable[Array]) -> tuple[str, list[int], str]:
    """The SigMF type, the first sample of each capture, and the hash of what was written."""
    digest, starts, written, after_gap, is_complex = hashlib.sha512(), [], 0, True, None
    for block in blocks:
        if not len(block):
            after_gap = True
            continue
        if block.shape[1:] != (2,) or is_complex not in (None, np.iscomplexobj(block)):
            raise InputError(f"{path}: blocks must have shape (n, 2), and be all real or all complex.")
        is_complex = np.iscomplexobj(block)
        with np.errstate(over="ignore"):
            samples = np.ascontiguousarray(block, "<c8" if is_complex else "<f4")
        if not np.isfinite(samples).all():
            raise InputError(f"{path}: the samples include NaN or infinity. Check where they came from.")
        if after_gap:
            starts.append(written)
        file.write(samples.data)
        digest.update(samples.data)
        written, after_gap = written + len(samples), False
    if not written:
        raise InputError(f"{path}: there are no samples to write. Check the recording they come from.")
    file.flush()
    os.fsync(file.fileno())
    return "cf32_le" if is_complex else "rf32_le", starts, digest.hexdigest()
