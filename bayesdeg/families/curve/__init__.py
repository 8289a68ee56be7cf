"""Any curve, with effects that differ between units and lots: the nonlinear mixed-effects model."""
