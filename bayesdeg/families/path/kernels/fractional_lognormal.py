"""The path model's likelihood with fractional noise, and a lognormal rate."""

from bayesdeg.families.path.kernels import fractional_noise, lognormal_rate
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(fractional_noise, lognormal_rate)
