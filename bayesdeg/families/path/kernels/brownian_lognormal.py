"""The path model's likelihood with Brownian noise or none, and a lognormal rate."""

from bayesdeg.families.path.kernels import brownian_noise, lognormal_rate
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(brownian_noise, lognormal_rate)
