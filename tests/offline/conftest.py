"""All tests share one build of the head model, apart from the user's own cache."""

import hashlib
import os
import tempfile
from pathlib import Path

_BUILDERS = sorted((Path(__file__).parents[2] / "offline" / "head").glob("*.py"))
_DIGEST = hashlib.sha256(b"".join(path.read_bytes() for path in _BUILDERS)).hexdigest()[:12]
os.environ.setdefault("P3LAB_CACHE", str(Path(tempfile.gettempdir()) / f"p3lab-head-{_DIGEST}"))
