"""What serves only weights of format 1, whose RVE is the paper's. tests/model/test_pinned.py holds its every pixel."""

from .estimator import Estimator1
from .model import Branches

__all__ = ["Branches", "Estimator1"]
