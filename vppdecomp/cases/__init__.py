"""Reading and validating what users bring: TOML, tables, time series and SMPS."""
