"""The path model's likelihood with Brownian noise or none, and a normal or fixed rate."""

from bayesdeg.families.path.kernels import brownian_noise, normal_rate
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(brownian_noise, normal_rate)
