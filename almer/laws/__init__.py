"""Laws of claim numbers and claim sizes, as immutable values.

A parameter is a number or a DataArray, such as posterior draws over `chain` and `draw`. Every
method broadcasts over the parameters' dimensions and returns a DataArray.
"""

from almer.laws._count import CountLaw
from almer.laws._exponential_mixture import ExponentialMixture
from almer.laws._gamma import Gamma
from almer.laws._gamma_mixture import GammaMixture
from almer.laws._negative_binomial import NegativeBinomial
from almer.laws._poisson import Poisson
from almer.laws._size import SizeLaw

__all__ = [
    "CountLaw",
    "ExponentialMixture",
    "Gamma",
    "GammaMixture",
    "NegativeBinomial",
    "Poisson",
    "SizeLaw",
]
