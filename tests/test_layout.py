from collections import Counter
from pathlib import Path

ROOT = Path(__file__).parents[1]


def test_no_folder_is_too_full_to_take_in():
    packages = ("service", "solver_core", "visolve")
    sizes = Counter(file.parent for package in packages for file in (ROOT / package).rglob("*.py"))
    assert max(sizes.values()) <= 24, sizes.most_common(1)
