"""The model of the kind "panel": interviews that are read and fitted."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from datetime import date
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ...model.panel import Panel
from ...model.support import checks
from ...model.support.errors import InputError, unknown, warn
from ..formats.fits import Chosen, populations_of
from ..formats.models import describe
from ..formats.panels.reading import read_panel
from ..options import CUT_ADVICE, FILE_OPTIONS, Options, chosen_step, option, warn_unused
from ..tables.ages import as_months
from .keys import PanelKeys

if TYPE_CHECKING:
    from ...fit.result import Fit

_MOST_FITS = 100
_OF_ONE_ESTIMATOR = {"gaps": "logits", "pooled": "logits", "step": "logits", "hold_age": "rates"}


@dataclass
class PanelFits:
    """The fits to one file, each made once. `show` is given each panel and fit as it is made."""

    path: Path
    keys: PanelKeys
    show: Callable[["Panel | Fit"], None] = lambda _: None
    _made: dict[str, "Fit"] = field(default_factory=dict)

    def populations(self, options: Options) -> list[Chosen]:
        """One for each value of `options.by`, with the keys under the options.

        `where` and `by` choose the value of a covariate that is in the formula, since one fit
        serves all its values. Any other column chooses the rows that are fitted.
        """
        unused = "layout rates per uneven orientation"
        warn_unused(options, unused, f"{self.path.name} is a panel")
        variables, keys = _variables(self.keys.formula), self.keys
        where = {k: v for k, v in {**keys.where, **options.where}.items() if k not in options.by}
        at = {k: v for k, v in where.items() if k in variables and not isinstance(v, list)}
        rows = {k: v for k, v in where.items() if k not in at}
        at = {**keys.at, **at, **options.at, **{k: at[k] for k in options.where if k in at}}
        within = tuple(name for name in options.by if name in variables)
        found = []
        for labels in self._parts(rows, [n for n in options.by if n not in within], options):
            try:
                fit = self._fit(rows | labels, options)
            except InputError as error:
                raise InputError(f"For {describe(labels)}: {error}" if labels else error) from None
            found += [
                replace(each, labels={name: {**each.labels, **labels}[name] for name in options.by})
                for each in populations_of(fit, at, within)
            ]
        return found

    def _parts(
        self, rows: Mapping[str, Any], by: list[str], options: Options
    ) -> list[dict[str, str]]:
        """The values of the columns `by` that occur together."""
        if not by:
            return [{}]
        table = self._panel(rows, options).interviews.covariates
        for name in by:
            if name not in table:
                raise unknown(f"covariate in {option('by')}", name, table.columns)
        if lacking := int(table[by].isna().any(axis=1).sum()):
            warn(f"{lacking:,} rows have no value for {option('by')}, and are in none of the fits.")
        values = sorted(table[by].dropna().drop_duplicates().itertuples(index=False, name=None))
        checks.whole(f"The number of populations of {option('by')}", len(values), 1, _MOST_FITS)
        return [
            {n: v if isinstance(v, str) else f"{v:.15g}" for n, v in zip(by, each, strict=True)}
            for each in values
        ]

    def _panel(self, rows: Mapping[str, Any], options: Options) -> Panel:
        keys = self.keys
        given: dict[str, Any] = {
            n: getattr(keys, n) for n in ("states", "unknown", "missing", "dates")
        }
        for name in ("absorbing", *FILE_OPTIONS):
            given[name] = getattr(options, name) or getattr(keys, name)
        end = keys.follow_up
        return read_panel(
            self.path, where=rows, columns={**keys.columns, **options.columns},
            follow_up=end.isoformat() if isinstance(end, date) else end, **given,
        )  # fmt: skip

    def _fit(self, rows: Mapping[str, Any], options: Options) -> "Fit":
        from ... import fit

        if (key := repr(sorted(rows.items()))) in self._made:
            return self._made[key]
        keys = self.keys
        estimator = checks.choice("estimator", keys.estimator, ("logits", "rates"))
        given = {name: getattr(keys, name) for name in keys.model_fields_set & {*_OF_ONE_ESTIMATOR}}
        if options.step is not None and (estimator == "logits" or chosen_step(options) is None):
            given["step"] = options.step
        for name in sorted(n for n in given if _OF_ONE_ESTIMATOR[n] != estimator):
            del given[name]
            warn(
                f"{option(name)} is not used: it is for the estimator {_OF_ONE_ESTIMATOR[name]}."
                + f" {CUT_ADVICE}" * (name == "step")
            )
        if "step" in given:
            given["step"] = as_months(given["step"])
        self.show(panel := self._panel(rows, options))
        self._made[key] = getattr(fit, estimator)(
            panel,
            keys.formula,
            transitions=keys.transitions,
            exact_deaths=keys.exact_deaths,
            **given,
        )
        self.show(self._made[key])
        return self._made[key]


def _variables(formula: Any) -> set[str]:
    from ...fit.formulas.syntax import parsed

    texts = formula.values() if isinstance(formula, Mapping) else [formula]
    return {name for text in texts for name in parsed(text)[1]}
