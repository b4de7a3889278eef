"""The classical approximations to a total, and the methods that check it independently."""
