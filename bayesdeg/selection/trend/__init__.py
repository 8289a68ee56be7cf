"""The trend: the default analysis's model of the median unit's path, within the test and beyond it."""
