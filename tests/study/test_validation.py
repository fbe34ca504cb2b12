from cases import scenario_on, street

import flexagg


class Greedy(flexagg.Strategy):
    def dispatch(self, now):
        return now.max_power_kw * 2 * (now.step < 5)


def test_a_good_strategy_passes_and_a_bad_one_is_told_why(tmp_path):
    keys = scenario_on(street(), tmp_path)
    card = flexagg.validate("grid-aware", keys)
    assert card.day.nunique() == 8, card[card.missed != ""].T
    assert not card.missed.any(), card[card.missed != ""].T
    missed = flexagg.validate(Greedy, keys).query("strategy == 'Greedy'").missed
    assert missed.str.contains("unserved_percent").all()
    assert missed.str.contains("impossible_setpoints").any()
