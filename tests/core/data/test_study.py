from pathlib import Path

import pytest

from lapsekit import InputError, Study


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (None, "Check the path"),
        (b"seed = ", "is not TOML"),
        (b"format = 2", "reads format 1"),
        (b"\x81", "is not text"),
        (b"sede = 1", "seed"),
    ],
)
@pytest.mark.parametrize("given", ["studies/a.toml", "./studies/a.toml"])
def test_a_bad_study_file_is_named_once(given, content, cause):
    Path("studies").mkdir()
    if content:
        Path(given).write_bytes(content)
    with pytest.raises(InputError, match=cause) as raised:
        Study.from_file(given)
    assert "studies/a.toml" in str(raised.value)
    assert str(raised.value).count("a.toml") == 1
