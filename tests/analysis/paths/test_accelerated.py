import numpy as np
import pytest

from analysis import InputError
from analysis.answer.accelerated_paths import accelerated_paths
from benchmarks.paths import histories, readings

KELVIN_PER_EV = 11604.518
SPREAD = np.exp([-0.3, -0.1, 0.1, 0.3])


def arrhenius(kelvin, ea_ev=0.6, at_85c_h=700):
    return at_85c_h * np.exp(ea_ev * KELVIN_PER_EV * (1 / kelvin - 1 / 358.15))


def aged(medians_h, group=None):
    """Four cells under each stress, and their stresses."""
    lives = np.outer(list(medians_h.values()), SPREAD).ravel()
    cells = histories(readings(np.random.default_rng(0), "exponential", lives, noise=0.0), lives, group)
    return cells, list(np.repeat(list(medians_h), SPREAD.size))


def holds(estimate, truth):
    return estimate.lower < truth < estimate.upper


def test_the_law_is_found_though_only_the_hottest_cells_fail():
    cells, kelvins = aged({kelvin: arrhenius(kelvin) for kelvin in (328.15, 343.15, 358.15)})
    measured = np.array(kelvins) + np.tile([-0.3, 0.2, 0.0, 0.4], 3)
    found = accelerated_paths(cells, measured, 298.15)
    assert [(batch.n, batch.failures) for batch in found.batches] == [(4, 0), (4, 0), (4, 4)]
    assert found.answer.ea_ev.value == pytest.approx(0.6, abs=0.05) and holds(found.answer.ea_ev, 0.6)
    assert holds(found.answer.groups[0].median, arrhenius(298.15))
    assert "at 25 °C" in found.answer.text and "ten times" in found.answer.text


def test_the_power_law():
    found = accelerated_paths(*aged({suns: 9000 * suns**-1.5 for suns in (2, 4, 8)}), 1, law="power")
    assert found.slopes[None].value == pytest.approx(1.5, abs=0.1) and holds(found.answer.groups[0].median, 9000)
    assert found.answer.ea_ev is None and "exponent" in found.answer.text


def test_each_recipe_has_its_own_activation_energy():
    a = aged({kelvin: arrhenius(kelvin, 0.3, 300) for kelvin in (328.15, 358.15)}, "a")
    b = aged({kelvin: arrhenius(kelvin, 0.7, 300) for kelvin in (328.15, 358.15)}, "b")
    found = accelerated_paths(a[0] + b[0], a[1] + b[1], 298.15)
    assert holds(found.slopes["a"], 0.3) and holds(found.slopes["b"], 0.7)
    assert holds(found.answer.comparisons[0].life_ratio, arrhenius(298.15, 0.7) / arrhenius(298.15, 0.3))


def test_recipes_are_tested_only_on_lives_that_were_seen():
    def p_value(at_85c_h):
        a, b = (
            aged({k: arrhenius(k, 0.3, life_h) for k in (338.15, 358.15)}, str(life_h)) for life_h in (60, at_85c_h)
        )
        return accelerated_paths(a[0] + b[0], a[1] + b[1], 338.15).answer.comparisons[0].p_value

    assert p_value(300) < 0.001 and p_value(1500) is None


def test_seen_medians_at_two_temperatures_give_the_line_through_them():
    found = accelerated_paths(*aged({kelvin: arrhenius(kelvin, 0.5, 200) for kelvin in (338.15, 358.15)}), 298.15)
    assert found.answer.ea_ev.value == pytest.approx(0.5, abs=0.02)
    assert [batch.fitted_h for batch in found.batches] == pytest.approx([arrhenius(338.15, 0.5, 200), 200], rel=0.03)


def test_a_recipe_at_one_temperature_borrows_the_slope_and_says_so():
    a = aged({kelvin: arrhenius(kelvin) for kelvin in (338.15, 358.15)}, "a")
    b = aged({358.15: 2100}, "b")
    answer = accelerated_paths(a[0] + b[0], a[1] + b[1], 298.15).answer
    assert holds(answer.comparisons[0].life_ratio, 3) and "share one slope" in answer.text


def test_medians_off_the_line_are_reported():
    answer = accelerated_paths(*aged({318.15: 800, 338.15: 750, 358.15: 60}), 298.15).answer
    assert "do not follow the law" in answer.text


def test_a_fall_at_one_temperature_alone_gives_a_bound():
    cells, kelvins = aged({318.15: np.inf, 358.15: 2000})
    answer = accelerated_paths(cells, kelvins, 298.15).answer
    assert answer.groups[0].basis == "bound" and answer.groups[0].median.lower >= 996 and answer.ea_ev.value is None
    assert accelerated_paths(cells, kelvins, 378.15).answer.groups[0].median.lower is None


def test_flat_cells_that_contradict_the_law_are_reported():
    answer = accelerated_paths(*aged({338.15: np.inf, 348.15: 500, 358.15: 350}), 298.15).answer
    assert "65 °C fall too little for a forecast, and outlast what the law says" in answer.text


@pytest.mark.parametrize(("stresses", "words"), [([358.0] * 4, "two stresses"), ([358.0, 0, 1, 2], "positive")])
def test_stresses_that_give_no_law_are_refused(stresses, words):
    with pytest.raises(InputError, match=words):
        accelerated_paths(aged({358.0: 2000})[0], stresses, 298.15)
