"""The multiplicative tariff."""
