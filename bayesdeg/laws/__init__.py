"""Time scales, stress laws and stress profiles: each formula written once."""
