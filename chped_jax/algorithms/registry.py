"""The algorithms that have a name."""

from .base import Algorithm
from .de import DE
from .ga import GA
from .gwo import GWO
from .hbo import HBO
from .ica import ICA
from .pso import PSO, TVACPSO, TVIWPSO, TVIWPSOCD
from .sco import SCO, TSCO
from .sfla import SFLA

ALGORITHMS: dict[str, type[Algorithm]] = {
    algorithm.name: algorithm
    for algorithm in (TSCO, SCO, SFLA, HBO, PSO, TVIWPSO, TVIWPSOCD, TVACPSO, ICA, GA, GWO, DE)
}
