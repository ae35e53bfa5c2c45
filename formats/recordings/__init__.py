"""Two-channel recordings of samples: SigMF, .npy, WAV, raw, DADA, GUPPI, VDIF and oscilloscope CSV."""

from .opening import open_recording
from .options import RecordingOptions
from .recording import Recording, correlate_recording
from .sigmf_writer import write_sigmf

__all__ = ["Recording", "RecordingOptions", "correlate_recording", "open_recording", "write_sigmf"]
