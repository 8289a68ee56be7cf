"""Write the multi-phase data set in data/. See data/README.md."""

import numpy as np
from make_data import design, write

import bayesdeg as bd

# Table 1, model M0, of Wang, Zhang, Liu and Wu, whose readings are not published.
ACCELEROMETER = {
    **{"mu_a_1": 7.18, "sigma_a_1": 0.05125, "beta_1": 0.6963, "sigma_1": 2.6365},
    **{"tau_shape_1": 49.09, "tau_scale_1": 1.47},
    **{"mu_a_2": 0.1575, "sigma_a_2": 0.02097, "sigma_2": 1.8563},
}

if __name__ == "__main__":
    model = bd.MultiPhaseModel(time_scales=["power", "linear"], initial=0)
    write("accelerometers", model.simulate(ACCELEROMETER, design([{}], 12, np.arange(0, 385, 12)), seed=1), 2)
