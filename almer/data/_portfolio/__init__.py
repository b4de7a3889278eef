"""From a portfolio's rows to its experience: levels, bands, odd rows and cells."""
