"""What every family's record has to keep to."""

import pickle

import numpy as np
import pytest
from pytest import approx

from almer import models
from almer.inference._fit import posterior_of
from almer.inference._storage import FORMAT
from almer.models._families import FAMILIES, LABELS
from almer.models._model import spec_of
from almer.models._sizes.densities import NUMPY
from tests.support.families import example, one_draw

pytestmark = pytest.mark.usefixtures("quiet")
EVERY = [(kind, name) for kind, table in FAMILIES.items() for name in table]
KINDS = {
    "counts": models.ClaimCounts,
    "multiplicity": models.Multiplicity,
    "sizes": models.ClaimSizes,
}


def test_only_the_families_of_the_first_release_are_saved_in_its_format():
    first = {kind: sum(own.since == 1 for own in FAMILIES[kind].values()) for kind in FAMILIES}
    assert first == {"counts": 7, "multiplicity": 10, "sizes": 7}
    assert len(set(LABELS.values())) == len(EVERY)


@pytest.mark.parametrize(("kind", "name"), EVERY)
def test_a_family_is_documented_and_can_be_saved_and_sent(kind, name):
    spec = spec_of(model := example(kind, name))
    assert f'"{name}"' in KINDS[kind].__doc__
    assert spec.format == FAMILIES[kind][name].since <= FORMAT
    assert repr(pickle.loads(pickle.dumps(model))) == repr(model)


@pytest.mark.parametrize(
    "name", [name for name, own in FAMILIES["sizes"].items() if not own.compiled.bounded]
)
def test_the_scales_are_the_variables_that_follow_the_unit(name):
    fit, family = one_draw("sizes", name), FAMILIES["sizes"][name]
    draw = {key: value.to_numpy()[0, 0] for key, value in posterior_of(fit).items()}
    setting = spec_of(fit).setting
    moved = {key: draw[key] - np.log(7) * (key in family.scales) for key in draw}
    found = family.parameters(NUMPY, moved, setting._replace(unit=7 * setting.unit))
    assert found
    for key, value in found.items():
        assert value == approx(draw[key])


@pytest.mark.parametrize("name", FAMILIES["counts"])
def test_the_structure_function_gives_the_chance_of_no_claim(name):
    fit, rates = one_draw("counts", name), np.linspace(0, 12, 240_001)
    shares = np.diff(fit.structure_function(rates).to_numpy().ravel(), prepend=0)
    assert shares @ np.exp(-rates) == approx(fit.law.pmf(0).item(), rel=1e-4)
