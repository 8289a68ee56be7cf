"""The path model's likelihood with fractional noise, and a normal or fixed rate."""

from bayesdeg.kernels import fractional_noise, normal_rate
from bayesdeg.kernels.path_likelihood import entries

evaluate, evaluate_many, c_entry = entries(__name__, fractional_noise, normal_rate)
