"""A file that was pasted or edited by hand is refused by what is wrong with it."""

import pytest

from energypeak import InputError
from energypeak._io.text_files import read_json, read_toml


@pytest.mark.parametrize(
    ("read", "text", "remedy"),
    [
        (read_json, '{"a": [\n1,\n\n]}', "comma"),
        (read_json, '// mine\n{"a": 1}', "no comments"),
        (read_json, '```json\n{"a": 1}\n```', "backticks"),
        (read_json, "{\n“a”: 1}", "curly quotes"),
        (read_json, '{"a": }', "Correct that line"),
        (read_toml, 'a = 1\nb =\N{NO-BREAK SPACE}"top"', "no-break space"),
        (read_toml, "a = [1,", "Correct that line"),
    ],
)
def test_the_cause_is_named(tmp_path, read, text, remedy):
    (tmp_path / "a").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=remedy):
        read(tmp_path / "a")
