import bayesdeg as bd
from bayesdeg.physics.series_model import Part, SeriesModel
from bayesdeg.selection.mixture import MixtureModel


def test_order_counts_in_a_mixture_but_not_in_a_series():
    models = {"a": bd.LifeModel(), "b": bd.LifeModel(distribution="lognormal")}
    orders = models, dict(reversed(models.items()))
    one, other = (SeriesModel({name: Part(model) for name, model in own.items()}) for own in orders)
    assert len({one, other}) == 1
    assert MixtureModel(orders[0]) == MixtureModel(models) != MixtureModel(orders[1])
