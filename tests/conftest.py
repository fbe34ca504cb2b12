from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared():
    """The folder of real files beside the checkout, which may not be passed on with it."""
    folder = Path(__file__).parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the folder of real input files, ../shared, is missing")
    return folder
