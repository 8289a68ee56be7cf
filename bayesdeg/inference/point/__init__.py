"""Point estimators: maximum likelihood, and the searches that the papers use."""
