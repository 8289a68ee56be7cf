"""The path model's likelihood with fractional noise."""

from bayesdeg.families.path.kernels import fractional_noise
from bayesdeg.families.path.kernels.likelihood import evaluator

evaluate = evaluator(fractional_noise)
