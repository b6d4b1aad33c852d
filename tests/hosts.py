"""Where scripts/install-hosts puts mpv and a software Vulkan driver."""

import os
from pathlib import Path

from helpers import ROOT

HOSTS = Path(os.environ.get("VSDAVSR_HOSTS", ROOT / ".hosts"))
