"""Comparisons and their verdicts, from rows that can be worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from rampmeter.analysis.comparison import Arm, Comparison
from rampmeter.analysis.verdicts import flags, headlines, precision_advice, verdicts
from rampmeter.runs.measures import CONGESTION, DELAY, best_flow


def rows_of(spent, **more):
    """None stands for a failed run. `more` gives other figures, also by controller and seed."""
    return [
        {"controller": name, "seed": seed + 1, "error": "Gridlock."}
        if value is None
        else {"controller": name, "seed": seed + 1, "delay_veh_h": value}
        | {key: values[name][seed] for key, values in more.items()}
        for name in spent
        for seed, value in enumerate(spent[name])
    ]


def compare(spent, **more):
    return Comparison(rows_of(spent, **more))


def test_differences_are_paired_by_seed_whatever_the_order():
    rows = rows_of({"none": [200, 200, 200], "alinea": [182, 180, 178]})
    # The changes are -9, -10 and -11%, and t(0.975, 2) / √3 is 2.48.
    assert verdicts(Comparison(rows)) == [
        "Delay with alinea was 20.0 veh·h (10.0%) lower than with no metering. "
        "The 95% interval runs from 7.5 to 12.5% lower."
    ]
    rows = rows_of({"none": [100, 200, 300], "alinea": [82, 180, 278]})
    # The reference is too uncertain to divide by, but the difference is sharp.
    assert verdicts(Comparison(rows[:3] + rows[:2:-1])) == [
        "Delay with alinea was 20.0 veh·h (10.0%) lower than with no metering. "
        "Single seeds ran from 18.0 to 22.0 veh·h lower. The 95% interval runs from 15.0 to 25.0 veh·h lower."
    ]


def test_two_seeds_show_what_was_seen_and_say_how_little_it_proves():
    comparison = compare({"none": [385, 415], "alinea": [380, 398], "robust": [350, 352]})
    # The changes are -5 and -17, and t(1 - 0.025 / 3, 1) is 38.19.
    assert verdicts(comparison)[0] == (
        "Delay with alinea was 11.0 veh·h (2.8%) lower than with no metering. "
        "Single seeds ran from 5.0 to 17.0 veh·h lower. "
        "The 95% interval runs from 240.1 veh·h lower to 218.1 veh·h higher, so this could be chance."
    )


@pytest.mark.parametrize(
    ("b", "ending"),
    [
        ([90, 90.1], "how many seeds it needs. Run at least 5 seeds."),
        ([90, 99, 90, 91], "how many seeds it needs. Run at least 5 seeds."),
        ([90, 91, 90, None, None, None], "how many seeds it needs. Run at least 8 seeds."),
    ],
)
def test_few_seeds_give_no_count_of_those_needed_and_claim_no_precision(b, ending):
    assert precision_advice(compare({"a": [100] * len(b), "b": b}), 2).endswith(ending)


def test_delay_decides_unless_a_run_lacks_it():
    rows = rows_of({"none": [10], "b": [20]}, tts_veh_h={"none": [90], "b": [80]})
    assert headlines(Comparison(rows))[0].startswith("Delay was lowest with no metering, at 10.0 veh·h.")
    assert Comparison(rows).difference(Arm("b"), Arm("none")).change.value == -10
    del rows[0]["delay_veh_h"]
    assert headlines(Comparison(rows))[0].startswith("Time spent was lowest with b, at 80.0 veh·h.")


def test_each_note_is_said_once_with_its_runs():
    notes = {
        "none": [["All."]] * 3,
        "a": [["All.", "Idle."]] * 3,
        "b": [["Idle.", "All."], ["All."], ["All."]],
    }
    assert flags(compare({name: [1, 2, 3] for name in notes}, notes=notes)) == [
        "All. This concerns every run.",
        "Idle. This concerns every run with a; seed 1 with b.",
    ]


def test_many_days_at_the_queue_limit_of_various_ramps_give_one_short_warning():
    def rested(ramps):
        return (
            f"The controller rested at the queue limit throughout at {ramps}: it asked for less than "
            "arrived, so queue protection set the rate. Check its set point or rates, and the storage."
        )

    notes = {"a": [[], [rested("z")], [rested("x, z")], [rested("y")]] * 10}
    assert flags(compare({"a": range(40)}, notes=notes)) == [
        f"{rested('one or more of x, z, y')} This concerns 30 seeds (2, 3, …) with a."
    ]


def test_other_measures_are_corrected_for_every_pair():
    random = np.random.default_rng(1)
    spent, congested = ({name: random.normal(50, 5, 8) for name in "abcd"} for _ in range(2))
    change = compare(spent, congested_min=congested).difference(Arm("c"), Arm("b"), CONGESTION).change
    expected = stats.ttest_rel(congested["c"], congested["b"]).confidence_interval(1 - 0.05 / 6)
    assert (change.low, change.high) == pytest.approx(expected)


def test_nine_equal_controllers_seldom_show_any_difference():
    random, false_claims = np.random.default_rng(2), []
    for _ in range(400):
        spent = 400 + random.normal(0, 40, 10) + random.normal(0, 15, (9, 10))
        comparison = compare(dict(zip("abcdefghi", spent, strict=True)))
        false_claims.append(
            any(comparison.difference(*pair, DELAY).change.sign for pair in comparison.all_pairs)
        )
    assert 0.02 < np.mean(false_claims) < 0.06


def test_each_controller_meets_the_best_other():
    comparison = compare(
        {"none": [120, 131, 140, 150], "alinea": [99, 112, 118, 133], "robust": [100, 110, 120, 130]},
        mean_ramp_wait_s={"none": [1, 2, 1, 2], "alinea": [9, 9, 9, 9], "robust": [31, 33, 30, 32]},
    )
    pairs = [(arm.controller, other.controller) for arm, other in comparison.best_other_pairs]
    assert pairs == [("robust", "alinea"), ("alinea", "robust"), ("none", "robust")]
    assert headlines(comparison) == [
        "Mean delay was lowest with robust, at 115.0 veh·h. That is detectably lower than with no metering. "
        "The difference from alinea could be chance. "
        "But robust did detectably worse than no metering in mean ramp wait (+30.0 s)."
    ]
    assert verdicts(comparison)[-1].startswith(
        "Delay with robust was 0.5 veh·h (0.4%) lower than with alinea."
    )


def test_failing_on_the_hard_seed_wins_nothing_and_is_said_everywhere():
    comparison = compare({"none": [100, 101, 102, 500], "mine": [110, 112, 112, None]})
    assert comparison.ranking(comparison.arms) == [Arm("none"), Arm("mine")]
    assert headlines(comparison)[0].endswith("This leaves out 1 failed run, and so may mislead.")
    assert "higher than with no metering on the 3 of 4 seeds that both finished." in verdicts(comparison)[0]
    assert flags(comparison) == [
        "The run with mine failed on seed 4, which means and differences leave out: Gridlock."
    ]


@pytest.mark.parametrize(
    ("spent", "headline", "verdict"),
    [
        ({"a": [100]}, "Delay with a was 100.0 veh·h.", None),
        (
            {"a": [100], "b": [90]},
            "whether the difference from a is chance.",
            "lower than with a on this one seed.",
        ),
        ({"a": [100, 120], "b": [100, 120]}, "the same with a and b", "exactly the same as with a."),
        ({"a": [100, None], "b": [None, 90]}, "2 failed runs", "no seed on which both finished."),
        ({"a": [None], "b": [None]}, "No run finished.", "no seed on which both finished."),
        ({"a": [0, 0], "b": [0, 0]}, "the same with a and b", "exactly the same as with a."),
    ],
)
def test_thin_studies_claim_nothing(spent, headline, verdict):
    comparison = compare(spent)
    assert headline in headlines(comparison)[0]
    assert [line.endswith(verdict) for line in verdicts(comparison)] == [True] * bool(verdict)
    assert "about" not in precision_advice(comparison, 2)


def test_the_advice_counts_the_seeds_still_to_run():
    comparison = compare({"a": [100] * 5, "b": [95, 95, 100, 105, 105]})
    # The spread is 5%, and 27 is the first n with t(0.975, n - 1) · 5 / √n below 2.
    # By chi-squared on 4 degrees, the true spread is from 3.0 to 14.4%, which need 12 and 201 in all.
    assert precision_advice(comparison, 2).endswith(
        "to ±2% takes about 22 more seeds. The spread is itself uncertain, so it may take from 7 to 196."
    )
    assert precision_advice(comparison, 10) == "Every difference in delay is known to ±10%."


@pytest.mark.parametrize("key", ["teleports", "collisions", "fallbacks", "vehicles_unfinished"])
def test_mishaps_are_flagged(key):
    (flag,) = flags(compare({"a": [1, 2, 3], "b": [1, 2, 3]}, **{key: {"a": [0, 0, 0], "b": [2, 0, 10**6]}}))
    assert ": 1,000,002 in 2 runs with b. " in flag


def test_a_sweep_compares_at_each_value_and_across_values():
    rows = [
        row | {"sweep_key": "confidence", "sweep_value": value}
        for value, robust in ((0.5, [90, 91, 92]), (3 * 0.3, [80, 82, 82]))
        for row in rows_of({"none": [100, 100, 100], "robust": robust})
    ]
    comparison = Comparison(rows)
    assert comparison.sweep_pairs == [(Arm("robust", 0.9), Arm("robust", 0.5))]
    assert comparison.family == 3
    assert verdicts(comparison)[1].startswith("At confidence = 0.9, delay with robust was 18.7 veh·h")
    alone = Comparison([row for row in rows if row["controller"] == "robust"])
    assert verdicts(alone)[0].startswith(
        "At confidence = 0.9, delay with robust was 9.7 veh·h (10.6%) lower than at 0.5."
    )


def test_controllers_keep_their_paths_when_their_classes_are_named_alike():
    names = compare({"a.py:Law": [1], "b.py:Law": [1], "c.py:Other": [1]}).names
    assert list(names.values()) == ["a.py:Law", "b.py:Law", "Other"]


def test_throughput_of_a_short_run_is_over_its_own_length():
    assert best_flow(np.arange(0.0, 300), duration=300) == 3600
    assert best_flow(np.append(np.arange(0.0, 900, 2), np.arange(900.0, 1800)), duration=1800) == 3600
