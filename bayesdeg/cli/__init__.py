"""The command line and its TOML analyses."""
