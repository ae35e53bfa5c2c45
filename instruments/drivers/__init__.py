"""What drivers are built from, and a folder of built-in drivers for each kind of instrument."""

import sys

from .former_paths import FormerPaths

sys.meta_path.append(FormerPaths())
