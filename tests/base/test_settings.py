import pytest
from pydantic import field_validator

from flexagg import InputError
from flexagg.base.settings import Settings, settings_from


class Charger(Settings):
    power_kw: float = 11
    phases: int | tuple[int, ...] = 3

    @field_validator("power_kw")
    @classmethod
    def _positive(cls, power_kw):
        if power_kw <= 0:
            raise ValueError("must be above 0")
        return power_kw


class Site(Settings):
    charger: Charger = Charger()
    names: tuple[str, ...] = ()


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"charger": {"power_k": 7}}, "Unknown key 'charger.power_k'. Did you mean 'charger.power_kw'?"),
        ({"power_kw": 7}, "Unknown key 'power_kw'. Did you mean 'charger.power_kw'?"),
        ({"charger": {"zzz": 7}}, "The keys there are: power_kw, phases."),
        ({"charger": {"power_kw": "x", "phase": 1}}, "Unknown key 'charger.phase'"),
        ({"charger": {"power_kw": -1}}, "charger.power_kw: must be above 0."),
        ({"charger": {"power_kw": float("nan")}}, "charger.power_kw = nan: must be a finite number."),
        ({"charger": {"phases": "x"}}, "charger.phases = 'x': must be"),
        ({"charger": 7}, "charger = 7: must be a table of keys."),
        ({"names": 7}, "names = 7: must be a list."),
    ],
)
def test_a_wrong_key_is_named_with_its_mend(keys, words):
    with pytest.raises(InputError) as caught:
        settings_from(Site, keys)
    assert words in str(caught.value)
