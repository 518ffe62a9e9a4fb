"""The studies of several populations, made into one study of their mixture."""

import pickle
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..model.ages import ByAge, Profile
from ..model.chain import AGE_TOLERANCE, Model
from ..model.estimate import Estimate, covariance_of, origins_of
from ..model.populations.estimates import MixedEstimate
from ..model.populations.mixture import Mixture, mixture
from ..model.rewards import kinds
from ..model.rewards.algebra import Reward, terms_of
from ..model.support import checks
from ..model.support.errors import InputError, quoted, warn
from .formats.models import describe
from .options import Options, option
from .overrides import Read, size_of
from .studies.study import Study, fit_of
from .tables.joining import warn_of_other_groups
from .tables.reading import read_table
from .tables.table import Table

Labels = Mapping[str, str]


def mixed_columns(options: Options, source: str | Path = "") -> Options:
    """`options` in which `mix` names the columns that are mixed, and `by` only the others."""
    mix = options.mix
    may_mix_itself = Path(source).suffix.lower() == ".toml" and len(options.by) != 1
    if options.shares is not None and not mix and not may_mix_itself:
        if len(options.by) != 1:
            raise InputError(
                f"{option('shares')} is for a mixture. Name the column whose populations are "
                f"mixed with {option('mix')}, as in --mix education."
            )
        mix = options.by
    for name in mix:
        if isinstance(chosen := {**options.where, **options.at}.get(name), str):
            raise InputError(
                f"{option('mix')} mixes every {name}, and only {chosen!r} is chosen. Keep one of "
                "the two options."
            )
    return replace(options, mix=mix, by=tuple(name for name in options.by if name not in mix))


def each_population(options: Options) -> Options:
    """The options that read each population by itself, the mixed ones included."""
    return replace(options, by=tuple(dict.fromkeys(options.by + options.mix)))


def label_of(labels: Labels, mix: Sequence[str]) -> str:
    """A population's name within its mixture."""
    return "/".join(labels[name] for name in mix)


def groups_of(populations: Iterable[Labels], mix: Sequence[str]) -> list[dict[str, int]]:
    """For each mixture, the places of its populations by their names."""
    groups: dict[tuple[str, ...], dict[str, int]] = {}
    for at, labels in enumerate(populations):
        others = tuple(value for name, value in labels.items() if name not in mix)
        if groups.setdefault(others, {}).setdefault(label_of(labels, mix), at) != at:
            raise InputError(f"Two populations are called {label_of(labels, mix)!r}. Rename one.")
    return list(groups.values())


@dataclass(frozen=True)
class Shares:
    """The shares of populations, their source, and the size of any sample behind them."""

    values: Mapping[str, float]
    notes: tuple[str, ...] = ()
    size: float | None = None
    files: tuple[Path, ...] = ()

    @classmethod
    def of_sizes(cls, sizes: Mapping[str, Profile], age: float, source: str) -> "Shares":
        """From each population's number or share by age."""
        found = {}
        for label, size in sizes.items():
            if isinstance(size, ByAge):
                if not size.ages[0] - AGE_TOLERANCE <= age < size.end:
                    raise InputError(
                        f"For {label!r}, {source} has no value for age {age:g}, at which the "
                        "cohort starts. Add it, or start at another age."
                    )
                size = size.values[size.ages.searchsorted(age + AGE_TOLERANCE) - 1]
            if np.ndim(size):
                raise InputError("The shares need a number for each population, or a column.")
            found[label] = checks.number(f"The share of {label!r}", float(size), 0)
        total = checks.positive(f"The total of {source}", sum(found.values()))
        note = f"The shares of the populations are from {source}, at age {age:g}"
        note += f", divided by their total of {total:,.10g}" * (abs(total - 1) > 1e-9)
        return cls({label: size / total for label, size in found.items()}, (note + ".",))

    @classmethod
    def of_panel(cls, studies: Mapping[str, Study], mix: Sequence[str]) -> "Shares":
        """From the fit that all `studies` are of, for want of other shares."""
        fits = [fit_of(study) for study in studies.values()]
        if None not in fits:
            from ..fit.populations import panel_shares
            from ..fit.result import findings_of, values_behind

            first, *others = (findings_of(each) for each in fits if each is not None)
            if all(each is first for each in others):
                study = next(iter(studies.values()))
                chosen = {k: v for k, v in values_behind(study.logits).items() if k not in mix}
                if set(mix) <= {each.name for each in first.covariates}:
                    shares, size, note = panel_shares(first, mix, chosen, starting_age(study))
                    return cls(shares, (note,), size)
        example = ",".join(f"{label}={1 / len(studies):.2g}" for label in list(studies)[:2])
        raise InputError(
            f"The mixture needs the shares of {quoted(studies, 8)}. Give {option('shares')}, as in "
            f"--shares {example}{',...' * (len(studies) > 2)}, or name a column that holds them."
        )


def shares_of(
    studies: Mapping[str, Study], tables: Mapping[str, Table | None], options: Options,
    mix: Sequence[str], read: Read = read_table,
) -> Shares:  # fmt: skip
    """The shares that `options` give, with the table that each study's model came from."""
    given = options.shares
    if given is None:
        return Shares.of_panel(studies, mix)
    if not isinstance(given, str):
        return Shares(given)
    found = {k: size_of(each, given, options, tables.get(k), read) for k, each in studies.items()}
    sizes = {label: size for label, (size, _) in found.items()}
    shares = Shares.of_sizes(sizes, starting_age(next(iter(studies.values()))), repr(given))
    files = next(iter(found.values()))[1]
    for file in files:
        populations = [study.population for study in studies.values()]
        warn_of_other_groups(read(str(file), Options()), populations, mix)
    return replace(shares, files=files)


def starting_age(study: Study) -> float:
    """The age at which its cohort starts, or the youngest if there are several."""
    if study.start_age is not None:
        return checks.number("start_age", study.start_age)
    keys = study.start if isinstance(study.start, Mapping) else ()
    ages = [key[0] for key in keys if isinstance(key, tuple)]
    return float(min(ages, default=study.model.ages[0]))


def mixed(studies: Mapping[str, Study], shares: Shares, mix: Sequence[str], title: str) -> Study:
    """The study of a mixture, in which each population keeps its own start and measures."""
    first, all_of = next(iter(studies.values())), list(studies.values())
    own_starts = not _same(study.start for study in all_of)
    starts = {k: s.start for k, s in studies.items() if own_starts and s.start is not None}

    def mixture_of(models: Iterable[Model]) -> Model:
        return mixture(dict(zip(studies, models, strict=True)), shares.values, starts=starts)

    model, notes = mixture_of(study.model for study in all_of), list(shares.notes)
    common = {}
    for name in ("observed_prevalence", "sample_size"):
        is_same = _same(getattr(study, name) for study in all_of)
        common[name] = getattr(first, name) if is_same else None
    if common["sample_size"] is None and any(s.sample_size is not None for s in all_of):
        notes.append("The populations' own sample sizes give their mixture no intervals.")
    is_observed = any(study.observed_prevalence is not None for study in all_of)
    if common["observed_prevalence"] is None and is_observed and len(model.states) > 1:
        notes.append("The populations' own observed prevalences are not used in a mixture.")
    estimates = {k: study.logits for k, study in studies.items() if study.logits is not None}
    known = [label for label, each in estimates.items() if covariance_of(each) is not None]
    if known and len(known) < len(studies):
        notes.append(f"Only {quoted(known, 4)} have a covariance, so the mixture has none.")
    elif len({origins_of(estimates[label])[0] for label in known}) > 1:
        notes.append("Intervals take the estimates of separately fitted models as independent.")
    counts = {len(study.bootstrap) for study in all_of}
    if len(counts) > 1:
        warn(
            f"The populations have from {min(counts)} to {max(counts)} bootstrap replicates, and "
            f"the first {min(counts)} of each are used. Give all the same number."
        )
    model = model.replace(notes=(*model.notes, *notes))
    assert isinstance(model, Mixture)
    logits: Estimate | None = None
    if len(known) == len(studies):
        logits = MixedEstimate(model, estimates, shares.size)
    labels = {name: value for name, value in first.population.items() if name not in mix}
    return replace(
        first, model=model, measures=_measures(studies), start=None if own_starts else first.start,
        title=f"{title}: {describe(labels)}" if labels else title, population=labels, logits=logits,
        units={k: v for k, v in first.units.items() if all(s.units.get(k) == v for s in all_of)},
        bootstrap=tuple(map(mixture_of, zip(*(s.bootstrap for s in all_of), strict=False))),
        files=tuple(dict.fromkeys(path for study in all_of for path in study.files + shares.files)),
        observed_prevalence=common["observed_prevalence"], sample_size=common["sample_size"],
    )  # fmt: skip


@dataclass(frozen=True)
class EachChanged:
    """A change to each population of a mixture, with other shares and starts if they differ."""

    changes: Mapping[str, Callable[[Model], Model]]
    shares: Mapping[str, float] | None
    like: Mixture

    def __call__(self, model: Model) -> Model:
        assert isinstance(model, Mixture)
        models = {label: self.changes[label](each) for label, each in model.populations.items()}
        return Mixture(models, self.shares or model.shares, self.like.starts, self.like.notes)


def _same(items: Iterable[object]) -> bool:
    """Whether all are built alike from equal numbers. Rewards have no equality of their own."""
    return len({pickle.dumps(item) for item in items}) == 1


def _measures(studies: Mapping[str, Study]) -> Mapping[str, Reward]:
    """Each measure, by population if it differs or might share a draw with one that does."""
    (label, first), *_ = studies.items()
    for other, study in studies.items():
        if study.measures.keys() != first.measures.keys():
            raise InputError(
                f"The population {label!r} has the measures {quoted(first.measures)}, and "
                f"{other!r} has {quoted(study.measures)}. Give all measures of the same names."
            )
    if _same(dict(study.measures) for study in studies.values()):
        return first.measures
    uses = Counter(
        term
        for study in studies.values()
        for reward in study.measures.values()
        for term in set(map(id, terms_of(reward)))
    )
    found = {}
    for name, reward in first.measures.items():
        each = {label: study.measures[name] for label, study in studies.items()}
        alone = all(uses[id(term)] == 1 for own in each.values() for term in terms_of(own))
        found[name] = reward if alone and _same(each.values()) else kinds.by_population(each)
    return found
