import pytest

import bayesdeg as bd


def test_a_label_as_a_stress_gives_the_reference_fit(shared):
    fit = bd.LifeModel(stress={"Design": "factor"}).fit_mle(bd.read_lives(shared / "faults/category.csv"))
    assert fit.log_likelihood == pytest.approx(-44.3698, abs=1e-4)
    assert -fit.params["alpha_Design[New]"] == pytest.approx(0.8889, abs=1e-4)
