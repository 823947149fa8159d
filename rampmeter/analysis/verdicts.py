"""A comparison in plain words."""

from collections.abc import Iterable

from rampmeter.analysis.comparison import FEW_SEEDS, Arm, Comparison, Difference, Pair
from rampmeter.analysis.intervals import spread_errors
from rampmeter.runs import measures
from rampmeter.runs.notes import study_wording

DEFAULT_PRECISION_PERCENT = 2.0
MOST_LISTED = 10
MISHAPS = {
    "teleports": ("teleports", "Teleported vehicles skip queues and red meters."),
    "collisions": ("collisions", "Check the drivers and the step length."),
    "fallbacks": ("failed solves", "In those periods the meters only matched the demand."),
    "vehicles_unfinished": (
        "vehicles that did not arrive",
        "Their time counts only up to the run's end, and the travel time index leaves them out.",
    ),
}


def headlines(comparison: Comparison) -> list[str]:
    """Who had least delay, and how sure that is: one for the study, or for each swept value."""
    return [_headline(comparison, value, arms) for value, arms in comparison.groups.items()]


def verdicts(comparison: Comparison) -> list[str]:
    """Delay against the reference, and the best controller against the next."""
    winners = [arm for arms in comparison.groups.values() for arm in comparison.ranking(arms)[:1]]
    pairs = comparison.reference_pairs or comparison.sweep_pairs
    said = {frozenset(pair) for pair in pairs}
    leading = [p for p in comparison.best_other_pairs if p[0] in winners and frozenset(p) not in said]
    return [_verdict(comparison, pair) for pair in [*pairs, *leading]]


def outcome(difference: Difference) -> str:
    if difference.identical:
        return "identical"
    if not difference.change.bounded:
        return "no interval"
    return {-1: "lower", 0: "no detectable difference", 1: "higher"}[difference.change.sign]


def precision_advice(comparison: Comparison, precision_percent: float) -> str:
    """Empty when there is nothing to compare."""
    lead = comparison.lead
    pairs = {*comparison.all_pairs, *comparison.best_other_pairs, *comparison.sweep_pairs}
    differences = [difference for pair in pairs if (difference := comparison.difference(*pair, lead))]
    seeds = len(comparison.seeds)
    if differences and seeds == 1:
        return "One seed gives no interval. Run more, with --seeds."
    fewest = min((each.seeds for each in differences if not each.identical), default=None)
    if fewest is None:
        return ""
    if fewest <= FEW_SEEDS:
        return (
            f"With only {_count(fewest, 'seed')}{' that both finished' * (fewest < seeds)}, a comparison can "
            "hide a large difference, and cannot tell how many seeds it needs. "
            f"Run at least {FEW_SEEDS + 1 + seeds - fewest} seeds."
        )

    def more(end: int | None = None) -> list[int]:
        """With the spread as it was seen, or at one end of its own interval."""
        errors = (1 if end is None else spread_errors(each.seeds)[end] for each in differences)
        counts = (
            each.more_seeds(precision_percent * error)
            for each, error in zip(differences, errors, strict=True)
        )
        return [count for count in counts if count is not None]

    if not (likely := more()):
        return ""
    target = f"difference in {lead.name}"
    if max(likely) == 0:
        return f"Every {target} is known to ±{precision_percent:g}%."
    return (
        f"To know every {target} to ±{precision_percent:g}% takes about {_count(max(likely), 'more seed')}. "
        f"The spread is itself uncertain, so it may take from {max(more(1)):,} to {max(more(0)):,}."
    )


def flags(comparison: Comparison) -> list[str]:
    """What a reader must know before trusting the figures."""
    lines = [_failure(comparison, arm) for arm in comparison.arms if comparison.failed(arm)]
    for key, (words, meaning) in MISHAPS.items():
        counts = {arm: [n for n in comparison.values(arm, key).values() if n] for arm in comparison.arms}
        where = [
            f"{sum(found):,.0f} in {_count(len(found), 'run')} with {_spoken(comparison, arm)}"
            for arm, found in counts.items()
            if found
        ]
        if where:
            lines.append(f"{words.capitalize()}: {'; '.join(where)}. {meaning}")
    return lines + _notes(comparison)


def spoken_name(comparison: Comparison, controller: str) -> str:
    """In a sentence, the name "none" would read as "no controller"."""
    return "no metering" if controller == "none" else comparison.names[controller]


def _spoken(comparison: Comparison, arm: Arm) -> str:
    name = spoken_name(comparison, arm.controller)
    return name if arm.sweep_value is None else f"{name} at {comparison.sweep_key} = {arm.sweep_value}"


def _opening(comparison: Comparison, sweep_value: object, words: str) -> str:
    if sweep_value is None:
        return words[0].upper() + words[1:]
    return f"At {comparison.sweep_key} = {sweep_value}, {words}"


def _notes(comparison: Comparison) -> list[str]:
    """What the runs said of themselves, each sentence once."""
    concerned: dict[str, dict[Arm, list[int]]] = {}
    wording = study_wording(note for row in comparison.finished_rows for note in row.get("notes") or ())
    for arm in comparison.arms:
        for seed, row in comparison.finished(arm).items():
            for note in dict.fromkeys(wording[own] for own in row.get("notes") or ()):
                concerned.setdefault(note, {}).setdefault(arm, []).append(seed)
    if len(comparison.arms) == len(comparison.seeds) == 1:
        return list(concerned)
    return [f"{note} This concerns {_runs(comparison, seeds)}." for note, seeds in concerned.items()]


def _runs(comparison: Comparison, seeds: dict[Arm, list[int]]) -> str:
    whole = {arm for arm in seeds if len(seeds[arm]) == len(comparison.runs[arm])}
    if len(whole) == len(comparison.arms):
        return "every run"
    parts = []
    for controller, arms in comparison.by_controller.items():
        if whole.issuperset(arms):
            parts.append(f"every run with {spoken_name(comparison, controller)}")
        else:
            parts += [
                f"{'every run' if arm in whole else _seeds(seeds[arm])} with {_spoken(comparison, arm)}"
                for arm in arms
                if arm in seeds
            ]
    return "; ".join(parts)


def _headline(comparison: Comparison, sweep_value: object, arms: list[Arm]) -> str:
    ranked, lead = comparison.ranking(arms), comparison.lead
    if not ranked:
        return _opening(comparison, sweep_value, "no run finished.")
    best, *others = ranked
    mean = comparison.mean(best, lead)
    assert mean is not None
    names: dict[str, list[str]] = {}
    for other in others:
        difference = comparison.difference(best, other, lead)
        kind = outcome(difference) if difference else "no interval"
        names.setdefault(kind, []).append(spoken_name(comparison, other.controller))
    equals = _listed([spoken_name(comparison, best.controller), *names.pop("identical", [])])
    subject = f"mean {lead.name}" if len(comparison.finished(best)) > 1 else lead.name
    amount = f"{lead.text(mean.value)} {lead.unit}"
    if names:
        words = f"{subject} was lowest with {equals}, at {amount}."
    elif others:
        words = f"{subject} was the same with {equals}, at {amount}."
    else:
        words = f"{subject} with {equals} was {amount}."
    sentences = [
        _opening(comparison, sweep_value, words),
        *_standing(names),
        *_costs(comparison, best, arms[0]),
    ]
    if failures := sum(len(comparison.failed(arm)) for arm in arms):
        sentences.append(f"This leaves out {_count(failures, 'failed run')}, and so may mislead.")
    return " ".join(sentences)


def _standing(names: dict[str, list[str]]) -> list[str]:
    """The best controller's against the others, which are named by their outcome."""
    wording = {
        "lower": "That is detectably lower than with {}.",
        "higher": "On the seeds that both finished, though, it was higher than with {}.",
        "no detectable difference": "The difference from {} could be chance.",
        "no interval": "These runs cannot show whether the difference from {} is chance.",
    }
    return [wording[kind].format(_listed(names[kind])) for kind in wording if kind in names]


def _costs(comparison: Comparison, best: Arm, reference: Arm) -> list[str]:
    worse = [
        f"{measure.name} ({measure.text(difference.change.value, '+')} {measure.unit})"
        for measure in measures.SIDE_EFFECTS
        if (difference := comparison.difference(best, reference, measure)) and difference.change.sign > 0
    ]
    if not worse:
        return []
    name, other = (spoken_name(comparison, arm.controller) for arm in (best, reference))
    return [f"But {name} did detectably worse than {other} in {_listed(worse)}."]


def _verdict(comparison: Comparison, pair: Pair) -> str:
    arm, other = pair
    lead, value = comparison.lead, arm.beside(other).sweep_value
    name = spoken_name(comparison, arm.controller)
    rival = (
        f"at {other.sweep_value}"
        if arm.controller == other.controller
        else f"with {spoken_name(comparison, other.controller)}"
    )
    opening = _opening(comparison, value, f"{lead.name} with {name}")
    difference = comparison.difference(arm, other, lead)
    if difference is None:
        return f"{opening} cannot be compared with that {rival}: there is no seed on which both finished."
    seeds = ""
    if difference.seeds < len(comparison.seeds):
        seeds = f" on the {difference.seeds} of {len(comparison.seeds)} seeds that both finished"
    elif difference.seeds == 1:
        seeds = " on this one seed"
    if difference.identical:
        return f"{opening} was exactly the same as {rival}{seeds}."
    change, percent = difference.change, difference.percent
    size = f"{abs(change.value):.1f} {lead.unit}" + (f" ({abs(percent.value):.1f}%)" if percent else "")
    said = f"{opening} was {size} {_way(change.value)} than {rival}{seeds}."
    if not change.bounded:
        return said
    doubt = "" if change.sign else ", so this could be chance"
    if percent and percent.bounded:
        return f"{said} The 95% interval runs {_range(percent.low, percent.high, '%')}{doubt}."
    by_seed, unit = difference.own - difference.other, f" {lead.unit}"
    return (
        f"{said} Single seeds ran {_range(by_seed.min(), by_seed.max(), unit)}. "
        f"The 95% interval runs {_range(change.low, change.high, unit)}{doubt}."
    )


def _range(low: float, high: float, unit: str) -> str:
    if _way(low) != _way(high):
        return f"from {-low:.1f}{unit} lower to {high:.1f}{unit} higher"
    least, most = sorted((abs(low), abs(high)))
    return f"from {least:.1f} to {most:.1f}{unit} {_way(low)}"


def _way(change: float) -> str:
    return "lower" if change < 0 else "higher"


def _failure(comparison: Comparison, arm: Arm) -> str:
    failed = comparison.failed(arm)
    first, *others = dict.fromkeys(row["error"] for row in failed.values())
    return (
        f"The run with {_spoken(comparison, arm)} failed on {_seeds(list(failed))}, "
        f"which means and differences leave out: {first}{' runs.csv has the others.' * bool(others)}"
    )


def _seeds(seeds: list[int]) -> str:
    if len(seeds) > MOST_LISTED:
        return f"{len(seeds):,} seeds ({seeds[0]}, {seeds[1]}, …)"
    return f"seed{'s' * (len(seeds) > 1)} {_listed(map(str, seeds))}"


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def _listed(items: Iterable[str]) -> str:
    words = list(items)
    if len(words) > MOST_LISTED:
        words[MOST_LISTED - 1 :] = [f"{len(words) - MOST_LISTED + 1} more"]
    return words[0] if len(words) == 1 else f"{', '.join(words[:-1])} and {words[-1]}"
