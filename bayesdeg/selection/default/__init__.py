"""The default analysis of readings: shapes judged by how they extrapolate, their average, and an allowance."""
