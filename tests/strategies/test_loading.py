import pytest

import flexagg
from flexagg.strategies.loading import load_strategy


@pytest.mark.parametrize(
    ("code", "spec", "words"),
    [
        ("class Mine: pass", "mine.py:Mine", "not a subclass"),
        ("import flexagg\nclass Mine(flexagg.Strategy): pass", "mine.py:Mine", "lacks the method dispatch"),
        ("class Mine: pass", "mine:Mien", "Did you mean 'Mine'"),
        ("1 / 0", "mine.py:Mine", "ZeroDivisionError"),
        ("", "other.py:Mine", "does not exist"),
        ("", "no_such_package.part:Mine", "Install it"),
    ],
)
def test_a_strategy_that_cannot_be_loaded_is_refused_with_the_reason(code, spec, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "mine.py").write_text(code)
    with pytest.raises(flexagg.InputError, match=words):
        load_strategy(spec)
