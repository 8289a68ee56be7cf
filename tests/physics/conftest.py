import pytest

import bayesdeg as bd


@pytest.fixture(scope="session")
def motors():
    return bd.example_data("motors")


@pytest.fixture(scope="session")
def motor_model():
    return bd.LifeModel(stress={"temp_C": bd.Arrhenius()})


@pytest.fixture(scope="session")
def motor_posterior(motor_model, motors):
    return motor_model.fit(motors, seed=1, progress=False)
