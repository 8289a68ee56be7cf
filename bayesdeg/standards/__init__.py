"""The numbers that standards name, as thin layers over the models. No compliance with any standard is claimed."""
