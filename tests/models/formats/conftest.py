import warnings

import cme_rs as cme
import pytest


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, format=None, name="instance", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return cme.read(tmp_path / name, format, **options)

    return write_and_read


@pytest.fixture(autouse=True)
def _no_warning_is_unexpected():
    with warnings.catch_warnings(action="error", category=UserWarning):
        yield
