import pytest

import agreeglmm as ag


@pytest.fixture
def load(tmp_path):
    """Reads text or bytes as a file."""

    def write_and_read(content, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return ag.read(path, **options)

    return write_and_read
