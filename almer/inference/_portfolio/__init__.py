"""From a fitted tariff's rates to the laws of next year's claims."""
