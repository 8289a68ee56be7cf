"""The path model's likelihood with fractional noise, and a normal or fixed rate."""

from bayesdeg.families.path.kernels import fractional_noise, normal_rate
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(fractional_noise, normal_rate)
