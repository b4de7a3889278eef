"""The record that describes a family: of claim numbers, of multiplicities or of claim sizes."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, TypeAlias, TypeVar

from almer.laws._law import Law
from almer.models._priors import Prior

Named: TypeAlias = Mapping[str, Any]
L = TypeVar("L", bound=Law)
C = TypeVar("C")


@dataclass(frozen=True, kw_only=True)
class Family(Generic[L, C]):
    """All that the models, the fits, the reports and the test suites know of a family.

    The functions take a library of array functions as `m`, variables by name as `v`, and a
    `setting`, which is what the data fix, such as the unit of money or the exposure.

    Attributes
    ----------
    label
        The name as it stands within a sentence.
    priors
        The variables that are sampled, in order, with their default priors.
    parameters
        From `(m, v, setting)`, the variables that follow from those.
    law
        From `(v, setting)`, where `v` holds draws of all the variables, the fitted law.
    log_density
        From `(m, rows, v, setting)`, the log density or log probability of each row.
    compiled
        What the sampler needs for the posterior in direct form.
    scales
        The variables that are logs of an amount in the setting's unit.
    options
        The model's keyword arguments that only some families take.
    since
        The format of saved fits with which it came. Older releases must refuse such a fit.
    usual
        Whether the commands fit it when no families are asked for.
    """

    label: str
    priors: dict[str, Prior]
    parameters: Callable[[Any, Named, Any], dict[str, Any]]
    law: Callable[[Named, Any], L]
    log_density: Callable[[Any, Any, Named, Any], Any]
    compiled: C
    scales: tuple[str, ...] = ()
    options: tuple[str, ...] = ()
    since: int = 1
    usual: bool = True

    @property
    def is_mixture(self) -> bool:
        return "components" in self.options

    def own_options(self, **given: Any) -> dict[str, Any]:
        """Of options that were given for several families at once, those that this one takes."""
        return {name: value for name, value in given.items() if name in self.options}
