"""Every family, by the kind of data that it is for."""

from collections.abc import Mapping
from typing import Any

from almer.models._counts import count_families, multiplicity_families
from almer.models._family import Family
from almer.models._sizes import families

FAMILIES: dict[str, Mapping[str, Family[Any, Any]]] = {
    "counts": count_families.FAMILIES,
    "multiplicity": multiplicity_families.FAMILIES,
    "sizes": families.FAMILIES,
}
LABELS = {name: family.label for table in FAMILIES.values() for name, family in table.items()}
