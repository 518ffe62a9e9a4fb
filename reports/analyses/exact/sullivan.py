"""Sullivan's health expectancies."""

from collections.abc import Mapping

from .... import analytic
from ....inputs.studies.study import Study
from ....model.populations.mixture import Mixture
from ....model.support.errors import InputError
from ..declaration import Analysis
from ..options import (
    by_age,
    survey,
)
from ..registry import register

_OF_A_MIXTURE = (
    " In a mixture, all must have the same prevalence. If each has its own, use `mcwr summary` "
    "for the whole, or --by for each."
)


@register
class Sullivan(Analysis[analytic.Sullivan]):
    """Sullivan's expectancies by age from --prevalence; --sample-size adds their error."""

    command = "sullivan"
    extras = ("pooled",)

    def compute(self, study: Study) -> analytic.Sullivan:
        if study.observed_prevalence is None or isinstance(study.sample_size, Mapping):
            raise InputError(
                "sullivan takes a life table with --prevalence, and a --sample-size that is a "
                "number or a column." + _OF_A_MIXTURE * isinstance(study.model, Mixture)
            )
        return analytic.sullivan(
            study.model, study.observed_prevalence, **survey(study), **by_age(study)
        )
