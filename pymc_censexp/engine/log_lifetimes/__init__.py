"""The shortcuts of the log-location-scale families, whose likelihood is concave in log times."""
