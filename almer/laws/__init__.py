"""Laws of claim numbers and claim sizes, as immutable values.

A parameter is a number or a DataArray, such as posterior draws over `chain` and `draw`. Every
method broadcasts over the parameters' dimensions and returns a DataArray.
"""

from almer.laws._counts.base import CountLaw
from almer.laws._counts.binomial import Binomial
from almer.laws._counts.combined import Clustered
from almer.laws._counts.discrete_pareto import DiscretePareto
from almer.laws._counts.geometric import Geometric
from almer.laws._counts.logarithmic import Logarithmic
from almer.laws._counts.mixtures import NegativeBinomialMixture, PoissonMixture
from almer.laws._counts.modified import OneModified, ZeroModified
from almer.laws._counts.negative_binomial import NegativeBinomial
from almer.laws._counts.poisson import Poisson
from almer.laws._counts.poisson_binomial import PoissonBinomial
from almer.laws._counts.poisson_inverse_gaussian import PoissonInverseGaussian
from almer.laws._sizes.base import SizeLaw
from almer.laws._sizes.burr import Burr
from almer.laws._sizes.discrete import Discrete, Empirical
from almer.laws._sizes.exponential_mixture import ExponentialMixture
from almer.laws._sizes.gamma import Gamma
from almer.laws._sizes.gamma_mixture import GammaMixture
from almer.laws._sizes.lognormal import LogNormal
from almer.laws._sizes.lomax import Lomax
from almer.laws._sizes.mbbefd import MBBEFD
from almer.laws._sizes.mixture import SizeMixture
from almer.laws._sizes.spliced import Spliced
from almer.laws._sizes.weibull import Weibull

__all__ = [
    "MBBEFD",
    "Binomial",
    "Burr",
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
