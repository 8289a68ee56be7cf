"""The path model's likelihood with Brownian noise or none."""

from bayesdeg.families.path.kernels import brownian_noise
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(brownian_noise)
