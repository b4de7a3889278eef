"""Laws of claim numbers and claim sizes, as immutable values.

A parameter is a number or a DataArray, such as posterior draws over `chain` and `draw`. Every
method broadcasts over the parameters' dimensions and returns a DataArray.
"""

from almer.laws._binomial import Binomial
from almer.laws._combined import Clustered
from almer.laws._count import CountLaw
from almer.laws._count_mixtures import NegativeBinomialMixture, PoissonMixture
from almer.laws._discrete import Discrete, Empirical
from almer.laws._discrete_pareto import DiscretePareto
from almer.laws._exponential_mixture import ExponentialMixture
from almer.laws._gamma import Gamma
from almer.laws._gamma_mixture import GammaMixture
from almer.laws._geometric import Geometric
from almer.laws._logarithmic import Logarithmic
from almer.laws._lognormal import LogNormal
from almer.laws._lomax import Lomax
from almer.laws._modified import OneModified, ZeroModified
from almer.laws._negative_binomial import NegativeBinomial
from almer.laws._poisson import Poisson
from almer.laws._poisson_binomial import PoissonBinomial
from almer.laws._poisson_inverse_gaussian import PoissonInverseGaussian
from almer.laws._size import SizeLaw
from almer.laws._size_mixture import SizeMixture
from almer.laws._spliced import Spliced
from almer.laws._weibull import Weibull

__all__ = [
    "Binomial",
    "Clustered",
    "CountLaw",
    "Discrete",
    "DiscretePareto",
    "Empirical",
    "ExponentialMixture",
    "Gamma",
    "GammaMixture",
    "Geometric",
    "LogNormal",
    "Logarithmic",
    "Lomax",
    "NegativeBinomial",
    "NegativeBinomialMixture",
    "OneModified",
    "Poisson",
    "PoissonBinomial",
    "PoissonInverseGaussian",
    "PoissonMixture",
    "SizeLaw",
    "SizeMixture",
    "Spliced",
    "Weibull",
    "ZeroModified",
]
