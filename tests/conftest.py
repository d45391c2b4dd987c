import os
from pathlib import Path

import pytest

os.environ.setdefault("OMP_NUM_THREADS", "1")


@pytest.fixture
def shared_data():
    """Other people's data, which is not part of this repository."""
    folder = Path(os.environ.get("PFBATTERY_TEST_DATA") or Path(__file__).parents[2] / "shared" / "data")
    if not folder.is_dir():
        pytest.skip(f"no reference data in {folder}; set PFBATTERY_TEST_DATA")
    return folder
