"""The tariff's report and files, and next year's figures, which only they use."""
