"""Many data sets, many catalogues, and stars on many devices."""
