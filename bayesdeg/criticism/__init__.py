"""Whether a model and its priors suit the data. It knows a model only through its `Problem`."""
